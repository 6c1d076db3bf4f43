package editor_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"image"
	"image/png"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/editor"
)

func TestAMissedMatchPointsToWhatLooksLikeIt(t *testing.T) {
	for _, c := range []struct{ name, file, old, difference, exact string }{
		{"apostrophe", "it’s here", "it's here", `has "’" (U+2019) where old_str has "'" (U+0027)`, "it’s here"},
		{"the reverse", `say "a"`, "say “a”", `where old_str has "“" (U+201C)`, `say "a"`},
		{"dash and dots", "a – b…", "a - b...", `Only the file has "–" (U+2013), "…" (U+2026).`, "a – b…"},
		{"no-break space", "5\u00a0km", "5 km", `(U+00A0) where old_str has 1 space`, "5\u00a0km"},
		{"zero width", "user\u200bname", "username", "(U+200B)", "user\u200bname"},
		{"tabs", "\tif a {\n\t\tb()\n\t}", "    if a {\n        b()\n", "has 1 tab where old_str has 4 spaces", "\tif a {\n\t\tb()\n"},
		{"depth", "if a:\n    b", "if a:\n  b", "line 3 the file has 4 spaces where old_str has 2 spaces", "if a:\n    b"},
		{"trailing space", "a = 1  \r\nb = 2", "a = 1\nb = 2", "has 2 spaces and then a line break where", "a = 1  \nb = 2"},
		{"blank line", "a()\n\nb()", "a()\nb()", "has a line break where", "a()\n\nb()"},
		{"decomposed", "un cafe\u0301", "un café", "(U+0301)", "un cafe\u0301"},
		{"Cyrillic", "pаy()", "pay()", "(U+0430)", "pаy()"},
		{"full width", "f（x）", "f(x)", "(U+FF08)", "f（x）"},
		{"case", "MaxSize = 1", "maxSize = 1", `has "MaxSize" where old_str has "maxSize"`, "MaxSize = 1"},
		{"a word", "return total / count + 1", "return totl / count + 1", `has "total" where old_str has "totl"`, "return total / count + 1"},
		{"escaped", "first line\nsecond line", `first line\nsecond line`, `has a line break where old_str has "\\"`, "first line\nsecond line"},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := newDesk(t, editor.Config{})
			content := "// top\n" + c.file + "\n// end\n"
			d.write("f", content)
			for _, want := range []string{"not found", "starts at line 2.", c.difference, fmt.Sprintf("give old_str as %q", c.exact)} {
				d.refuses(replace("f", c.old, "x"), want)
			}
			assert.Equal(t, content, d.read("f"))
			d.ok(replace("f", c.exact, "x"))
		})
	}
}

func TestAMissedMatchSaysWhatElseItCan(t *testing.T) {
	d := newDesk(t, editor.Config{})
	d.write("f", "it’s\n"+lines(2, 200_000, false)+"it’s\n")
	d.refuses(replace("f", "it's", "x"), "line 1 (and 1 more like it")
	d.refuses(replace("f", lines(70, 71, true), "x"), "line numbers of a view, and without them it is at line 70")
	d.refuses(replace("f", strings.Replace(lines(150_000, 150_040, false), "line 150020", "lane 150020", 1), "x"),
		`starts at line 150000. In line 150020 the file has "line" where old_str has "lane"`)
	d.refuses(replace("f", "nothing of the kind", "x"), "not found; view the file")
	d.refuses(replace("f", "\t\t", "x"), "not found; view the file")
}

func TestWideEncodingsAreEditedInPlace(t *testing.T) {
	for before, after := range map[string]string{
		"a\x00=\x001\x00\n\x00":                   "a\x00=\x00\xe9\x00\n\x00",
		"\x00a\x00=\x001":                         "\x00a\x00=\x00\xe9",
		"\xff\xfe\x00\x001\x00\x00\x00":           "\xff\xfe\x00\x00\xe9\x00\x00\x00",
		"\x00\x00\x00a\x00\x00\x00=\x00\x00\x001": "\x00\x00\x00a\x00\x00\x00=\x00\x00\x00\xe9",
	} {
		d := newDesk(t, editor.Config{})
		d.write("f", before)
		assert.Regexp(t, "The file is UTF-(16|32)", d.ok(view("f")))
		d.ok(replace("f", "1", "é"))
		assert.Equal(t, after, d.read("f"))
	}
}

func TestViewShowsImagesAndPDFs(t *testing.T) {
	var picture bytes.Buffer
	require.NoError(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 3, 3))))
	d := newDesk(t, editor.Config{})
	for typ, content := range map[string]string{"image": picture.String(), "document": "%PDF-1.7\n1 0 obj\nstream\n\x00\x9c"} {
		d.write("f", content)
		result := d.run(d.encode(view("f")))
		require.False(t, result.IsError, result.Text())
		require.Len(t, result.Content, 2)
		assert.Equal(t, typ, result.Content[1].Type())
		assert.Contains(t, result.Content[1].String(), base64.StdEncoding.EncodeToString([]byte(content)))
		d.refuses(replace("f", "P", "x"), "binary")
	}
	d.write("f", picture.String()[:picture.Len()-14])
	d.refuses(view("f"), "cut short or damaged")
	d.write("f", "GIF89a is a format")
	assert.Contains(t, d.ok(view("f")), "1\tGIF89a")
}
