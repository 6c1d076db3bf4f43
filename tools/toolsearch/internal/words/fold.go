package words

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

var plainLetters = func() map[rune]string {
	plain := map[rune]string{}
	for letter, forms := range map[string]string{
		"a":  "àáâãäåāăąǎǟǡǻȁȃȧḁạảấầẩẫậắằẳẵặ",
		"ae": "æ",
		"b":  "ḃḅḇ",
		"c":  "çćĉċčḉ",
		"d":  "ďḋḍḏḑḓđð",
		"e":  "èéêëēĕėęěȅȇȩḕḗḙḛḝẹẻẽếềểễệ",
		"f":  "ḟ",
		"g":  "ĝğġģǧǵḡ",
		"h":  "ĥȟḣḥḧḩḫẖħ",
		"i":  "ìíîïĩīĭįǐȉȋḭḯỉịı",
		"j":  "ĵǰ",
		"k":  "ķǩḱḳḵ",
		"l":  "ĺļľḷḹḻḽł",
		"m":  "ḿṁṃ",
		"n":  "ñńņňǹṅṇṉṋ",
		"o":  "òóôõöōŏőơǒǫǭȍȏȫȭȯȱṍṏṑṓọỏốồổỗộớờởỡợø",
		"oe": "œ",
		"p":  "ṕṗ",
		"r":  "ŕŗřȑȓṙṛṝṟ",
		"s":  "śŝşšșṡṣṥṧṩ",
		"ss": "ß",
		"t":  "ţťțṫṭṯṱẗ",
		"u":  "ùúûüũūŭůűųưǔǖǘǚǜȕȗṳṵṷṹṻụủứừửữự",
		"v":  "ṽṿ",
		"w":  "ŵẁẃẅẇẉẘ",
		"x":  "ẋẍ",
		"y":  "ýÿŷȳẏẙỳỵỷỹ",
		"z":  "źżžẑẓẕ",
		"α":  "ά",
		"ε":  "έ",
		"η":  "ή",
		"ι":  "ΐίϊ",
		"ο":  "ό",
		"σ":  "ς",
		"υ":  "ΰϋύ",
		"ω":  "ώ",
		"е":  "ё",
	} {
		for _, form := range forms {
			plain[form] = letter
		}
	}
	return plain
}()

// fold takes case, accents and full-width forms off a word.
func fold(word string) string {
	word = strings.ToLower(word)
	if utf8.RuneCountInString(word) == len(word) {
		return word
	}
	var folded strings.Builder
	for _, r := range word {
		switch plain, ok := plainLetters[r]; {
		case ok:
			folded.WriteString(plain)
		case '０' <= r && r <= 'ｚ':
			folded.WriteRune(r - '０' + '0')
		case !unicode.Is(unicode.Inherited, r): // the marks that belong to no script are accents
			folded.WriteRune(r)
		}
	}
	return folded.String()
}
