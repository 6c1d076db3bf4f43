package visible_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse/internal/visible"
)

func TestHiddenCharactersAreSpelledOut(t *testing.T) {
	for in, want := range map[string]string{
		"\x1b]0;title\a":      `\x1b]0;title\a`,
		"a\rb\b\x00\x7f":      `a\rb\b\x00\x7f`,
		"\u009b2J":            `\u009b2J`,
		"\x9b2J":              "\uFFFD2J",
		"\u202egpj\u2066.exe": `\u202egpj\u2066.exe`,
		"a\u2028\U000e0041":   `a\u2028\U000e0041`,
		"é 会話 שלום 👩\u200d💻":  "é 会話 שלום 👩\u200d💻",
	} {
		assert.Equal(t, want, visible.Text(in))
		assert.Equal(t, want, visible.Line(in))
	}
	assert.Equal(t, "a\n\tb\n", visible.Text("a\r\n\tb\n"))
	assert.Equal(t, `a\r\n\tb\n`, visible.Line("a\r\n\tb\n"))
}
