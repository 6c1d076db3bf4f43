package textfile_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/internal/textfile"
)

// Whatever the bytes, adding a mark after a match adds that mark alone.
func FuzzReplaceKeepsTheOtherBytes(f *testing.F) {
	f.Add([]byte("a\r\nb\nc\r\r\n"), "a\nb\nc")
	f.Add([]byte("a\rb\r"), "a\r\nb")
	f.Add([]byte("ü\xe9\x93\r\n"), "é“\r")
	f.Add([]byte("\xff\xfe\x00\xd8a\x00\r\x00\n\x00!"), "a\n")
	f.Fuzz(func(t *testing.T, raw []byte, old string) {
		file, err := textfile.Parse(raw)
		if err != nil || strings.Contains(string(raw)+old, "#") {
			return
		}
		old = strings.ToValidUTF8(old, "")
		edit, err := file.Replace(old, old+"#")
		if err != nil {
			return
		}
		got := string(edit.File.Bytes())
		var without []string
		for _, mark := range []string{"#", "#\x00", "\x00#", "#\x00\x00\x00", "\x00\x00\x00#"} {
			without = append(without, strings.Replace(got, mark, "", 1))
		}
		require.Contains(t, without, string(raw))
	})
}

// Whatever is missed, the search for its nearest match ends in an error.
func FuzzAMissedMatchIsExplained(f *testing.F) {
	f.Add("it’s\n\tﬁne…", " \nit's  fi")
	f.Add("日本語のテキスト", "日本話のテキスト\n")
	f.Fuzz(func(t *testing.T, text, old string) {
		file, err := textfile.New(text)
		if err != nil {
			return
		}
		if _, err := file.Replace(strings.ToValidUTF8(old, ""), "\x00"); err == nil {
			require.Fail(t, "a NUL was written")
		}
	})
}
