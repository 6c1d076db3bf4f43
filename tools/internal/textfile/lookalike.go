package textfile

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// lookalikes maps a small letter or a sign to the ASCII that a reader takes it for.
var lookalikes = func() map[rune]string {
	table := map[rune]string{}
	for ascii, alike := range map[string]string{
		"'": "‘’‚‛′ʼʹ´`\"“”„‟″«»‹›", "-": "‐‑‒–—―−", "...": "…", "/": "⁄∕", "*": "∗•·", "x": "×хχ", ";": "\u037e",
		"ff": "ﬀ", "fi": "ﬁ", "fl": "ﬂ", "ffi": "ﬃ", "ffl": "ﬄ", "μ": "\u00b5", "->": "→", "<=": "≤", ">=": "≥",
		"a": "àáâãäåāăąǎạảấầẩẫậắằẳẵặаα", "b": "вβ", "c": "çćĉċčс", "d": "ď", "e": "èéêëēĕėęěẹẻẽếềểễệеёε",
		"g": "ĝğġģ", "h": "ĥнη", "i": "ìíîïĩīĭįıǐỉịіι", "j": "ĵј", "k": "ķкκ", "l": "ĺļľ", "m": "м", "n": "ñńņň",
		"o": "òóôõöōŏőơǒọỏốồổỗộớờởỡợоο", "p": "рρ", "r": "ŕŗř", "s": "śŝşšșѕ", "t": "ţťțтτ",
		"u": "ùúûüũūŭůűųưǔụủứừửữự", "v": "ν", "w": "ŵ", "y": "ýÿŷỳỵỷỹу", "z": "źżž",
	} {
		for _, r := range alike {
			table[r] = ascii
		}
	}
	return table
}()

// unseen reports whether a reader can overlook r: a space, an accent that is a
// character of its own, or a character without a shape.
func unseen(r rune) bool {
	return r <= ' ' || r >= 0x7f && (unicode.IsSpace(r) || unicode.In(r, unicode.Mn, unicode.Cf, unicode.Cc))
}

// appendShape appends what r has in common with all that looks like it.
func appendShape(shape []byte, r rune) []byte {
	const fullWidthFrom, fullWidthTo = '！', '～'
	if unseen(r) {
		return shape
	}
	if fullWidthFrom <= r && r <= fullWidthTo {
		r += '!' - fullWidthFrom
	}
	r = unicode.ToLower(r)
	if r >= utf8.RuneSelf || r == '"' || r == '`' {
		if ascii, ok := lookalikes[r]; ok {
			return append(shape, ascii...)
		}
	}
	return utf8.AppendRune(shape, r)
}

// shapeOf returns a string that texts share if they look alike.
func shapeOf(text string) string {
	shape := make([]byte, 0, len(text))
	for _, r := range text {
		shape = appendShape(shape, r)
	}
	return string(shape)
}

// behindShape returns the part of text from which shapeOf(text)[from:to] comes.
func behindShape(text string, from, to int) (start, end int) {
	var buf [8]byte
	n := 0
	for at, r := range text {
		if n <= from {
			start = at
		}
		if n += len(appendShape(buf[:0], r)); n >= to {
			rest := strings.TrimLeftFunc(text[at+utf8.RuneLen(r):], func(r rune) bool { return unicode.Is(unicode.Mn, r) })
			return start, len(text) - len(rest)
		}
	}
	return start, len(text)
}
