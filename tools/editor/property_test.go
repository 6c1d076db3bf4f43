package editor_test

import (
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse/tools/editor"
)

// A charset writes text without any of the editor's code.
type charset struct {
	name, bom, letters string
	encode             func(string) string
}

func asUTF8(text string) string { return text }

func asLatin1(text string) string {
	var raw []byte
	for _, r := range text {
		raw = append(raw, byte(r))
	}
	return string(raw)
}

func asUTF16(order binary.AppendByteOrder) func(string) string {
	return func(text string) string {
		var raw []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			raw = order.AppendUint16(raw, unit)
		}
		return string(raw)
	}
}

// In UTF-16, U+0A0D is made of the bytes of CR and LF.
const wideLetters = "ab \t\té日😀\u0a0d\ufffd"

var charsets = []charset{
	{"UTF-8", "", wideLetters, asUTF8},
	{"UTF-8 with BOM", "\ufeff", wideLetters, asUTF8},
	{"Latin-1", "", "ab \t\téüñ", asLatin1},
	{"UTF-16LE", "\xff\xfe", wideLetters, asUTF16(binary.LittleEndian)},
	{"UTF-16BE", "\xfe\xff", wideLetters, asUTF16(binary.BigEndian)},
}

var endings = map[string][]string{"LF": {"\n"}, "CRLF": {"\r\n"}, "CR": {"\r"}, "mixed": {"\n", "\r\n"}}

type writer struct {
	*rand.Rand
	letters []rune
	endings []string
}

func (w writer) word() string {
	word := make([]rune, w.IntN(6))
	for i := range word {
		word[i] = w.letters[w.IntN(len(w.letters))]
	}
	return string(word)
}

func (w writer) ending() string { return w.endings[w.IntN(len(w.endings))] }

func (w writer) lines(n int) string {
	var text strings.Builder
	for range n {
		text.WriteString(w.word() + w.ending())
	}
	return text.String()
}

var toLF = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func TestAnEditChangesOnlyItsMatch(t *testing.T) {
	for _, set := range charsets {
		for name, choices := range endings {
			t.Run(set.name+"/"+name, func(t *testing.T) {
				d := newDesk(t, editor.Config{})
				for seed := range uint64(20) {
					w := writer{rand.New(rand.NewPCG(seed, 1)), []rune(set.letters), choices}
					checkEdits(d, set, w, seed)
				}
			})
		}
	}
}

func checkEdits(d desk, set charset, w writer, seed uint64) {
	above, local := w.IntN(4), w.ending()
	top, left := w.lines(above)+"é"+local, w.word()
	// The brackets make the match unique. The last line may have no ending.
	match := "<" + w.word() + local + w.lines(w.IntN(3)) + ">"
	rest := w.lines(w.IntN(4)) + w.word()
	text := "{" + toLF.Replace(w.lines(w.IntN(3))) + w.word() + "}"
	localText := strings.ReplaceAll(text, "\n", local)

	check := func(in input, want string) {
		d.write("f", set.bom+set.encode(top+left+match+rest))
		d.ok(in)
		require.Equal(d.t, set.bom+set.encode(want), d.read("f"), "seed %d", seed)
	}
	check(replace("f", toLF.Replace(match), text), top+left+localText+rest)
	check(replace("f", match, ""), top+left+rest)
	check(replace("f", toLF.Replace(match), toLF.Replace(match)+"!"), top+left+match+"!"+rest)
	check(insert("f", above+1, text), top+localText+local+left+match+rest)
}
