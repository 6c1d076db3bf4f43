package screen_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/bash/internal/screen"
)

// show writes output in pieces of a size.
func show(output string, size int) string {
	var shown strings.Builder
	s := screen.Screen{Scrollback: func(p []byte) { shown.Write(p) }}
	for ; len(output) > size; output = output[size:] {
		s.Write([]byte(output[:size]))
	}
	s.Write([]byte(output))
	s.Flush()
	return shown.String()
}

func TestShowsWhatATerminalWould(t *testing.T) {
	long := strings.Repeat("a line of output\n", 5000)
	for name, c := range map[string]struct{ output, want string }{
		"grep's colours":     {"a\x1b[01;31m\x1b[Kb\x1b[m\x1b[Kc\n", "abc\n"},
		"true colour":        {"\x1b[38;2;1;2;3ma\x1b[38:5:200mb\x1b(B\x1b[m\x0f", "ab"},
		"modes":              {"\x1b[?25l\x1b[?1049h\x1b[>4;2m\x1b[2 q\x1b=a\x1b[?u\a", "a"},
		"title":              {"\x1b]0;größe\aa", "a"},
		"link":               {"\x1b]8;;file:///x\x1b\\name\x1b]8;;\x1b\\", "name"},
		"image":              {"\x1bPq#0;2~~\x1b\\a\x1b_Gf=1;AAAA\x1b\\", "a"},
		"open string":        {"a\x1b]0;title\nb", "a\nb"},
		"broken sequence":    {"a\x1b[3\nb\x1bé", "a\nbé"},
		"CRLF":               {"a\r\nb\r\r\n", "a\nb\n"},
		"progress":           {" 1%\r50%\r99%\ndone", "99%\ndone"},
		"partly overwritten": {"größe\rGR€", "GR€ße"},
		"erased line":        {"working\r\x1b[Kok\nworking\x1b[2K\x1b[1Gok", "ok\nok"},
		"erased start":       {"abcd\x1b[3D\x1b[1K", "  cd"},
		"erased characters":  {"abcdef\r\x1b[2P\x1b[1X", " def"},
		"spinner":            {"wait |\b/\b-\bok", "wait ok"},
		"manual page":        {"N\bNA\bA _\bé\n\bx", "NA é\nx"},
		"several bars":       {"a 1%\nb 1%\n\x1b[2A\x1b[2Ka done\n\x1b[2Kb done\nend", "a done\nb done\nend"},
		"redrawn block":      {"top\none\ntwo\n\x1b[2F\x1b[Jthree\n", "top\nthree\n"},
		"above the top":      {"a\x1b[9A\rb", "b"},
		"columns":            {"a\x1b[3Cb\x1b[8Gc\x1b[5C\nd", "a   b  c\nd"},
		"saved cursor":       {"x\nstep \x1b7...\nlog\x1b8ok!", "x\nstep ok!\nlog"},
		"cleared screen":     {"before\x1b[H\x1b[2J\x1b[3Jafter", "before\nafter"},
		"addressed":          {"old\n\x1b[2;3Hb\x1b[1;1Ha", "old\na\n  b"},
		"form feed":          {"a\fb", "a\nb"},
		"binary":             {"a\x00\xff\tb", "a\x00\xff\tb"},
		"after much output":  {long + "1%\n\x1b[A99%\n", long + "99%\n"},
	} {
		assert.Equal(t, c.want, show(c.output, 1<<20), name)
		assert.Equal(t, c.want, show(c.output, 1), "%s, a byte at a time", name)
	}
}

func FuzzNoControlSequenceIsLeft(f *testing.F) {
	f.Add("a\x1b[2Ké\r\x1b[9;9H\x1b7\x1b[1K\x1b8\b\x80\x1b[3X\x1b[J")
	f.Fuzz(func(t *testing.T, output string) {
		require.False(t, strings.ContainsAny(show(output, 3), "\x1b\r\b\a"))
	})
}
