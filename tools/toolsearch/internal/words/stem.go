package words

import "strings"

// Stem takes the endings off an English word in lower case, so that "connects",
// "connected" and "connection" are one term. Other words come back as they are.
//
// It follows the steps of Martin Porter's second stemmer for English.
func Stem(word string) string {
	if len(word) <= 2 || strings.ContainsFunc(word, func(r rune) bool { return r < 'a' || r > 'z' }) {
		return word
	}
	if stem, ok := irregular[word]; ok {
		return stem
	}
	s := newStemmer(word)
	s.dropPlural()
	s.dropTense()
	if n := len(s.word); n > 2 && s.word[n-1] == 'y' && !s.isVowel(n-2) {
		s.word = s.word[:n-1] + "i"
	}
	s.replaceLongest(compoundSuffixes, s.r1)
	s.replaceLongest(adjectiveSuffixes, s.r1)
	s.replaceLongest(lastSuffixes, s.r2)
	s.dropLastLetter()
	return s.word
}

var irregular = map[string]string{
	"news": "news", "sky": "sky", "skies": "sky", "skis": "ski", "dying": "die", "lying": "lie", "tying": "tie",
	"atlas": "atlas", "bias": "bias", "cosmos": "cosmos", "evening": "evening", "evenings": "evening",
}

// A suffix is replaced only after one of the letters in after, if it lists any.
type suffix struct{ from, to, after string }

// In each list, a suffix stands before those that it ends with.
var (
	compoundSuffixes = []suffix{
		{"ization", "ize", ""}, {"ational", "ate", ""}, {"fulness", "ful", ""}, {"ousness", "ous", ""},
		{"iveness", "ive", ""}, {"tional", "tion", ""}, {"biliti", "ble", ""}, {"lessli", "less", ""},
		{"entli", "ent", ""}, {"ation", "ate", ""}, {"alism", "al", ""}, {"aliti", "al", ""},
		{"ousli", "ous", ""}, {"iviti", "ive", ""}, {"fulli", "ful", ""}, {"enci", "ence", ""},
		{"anci", "ance", ""}, {"izer", "ize", ""}, {"ator", "ate", ""}, {"alli", "al", ""},
		{"bli", "ble", ""}, {"ogi", "og", "l"}, {"li", "", "cdeghkmnrt"},
	}
	adjectiveSuffixes = []suffix{
		{"alize", "al", ""}, {"icate", "ic", ""}, {"iciti", "ic", ""}, {"ical", "ic", ""},
		{"ness", "", ""}, {"ful", "", ""},
	}
	lastSuffixes = []suffix{
		{from: "ative"}, {from: "ement"}, {from: "ance"}, {from: "ence"}, {from: "able"}, {from: "ible"},
		{from: "ment"}, {from: "ant"}, {from: "ent"}, {from: "ism"}, {from: "ate"}, {from: "iti"}, {from: "ous"},
		{from: "ive"}, {from: "ize"}, {from: "ion", after: "st"}, {from: "al"}, {from: "er"}, {from: "ic"},
	}
)

type stemmer struct {
	word string
	// r1 follows the word's first syllable and r2 its second. Most endings are
	// taken off only from there on, so that short words stay whole.
	r1, r2 int
}

func newStemmer(word string) stemmer {
	s := stemmer{word: word}
	s.r1 = s.afterSyllable(0)
	for _, prefix := range []string{"gener", "commun", "arsen", "univers", "organ"} {
		if strings.HasPrefix(word, prefix) {
			s.r1 = len(prefix)
		}
	}
	s.r2 = s.afterSyllable(s.r1)
	return s
}

func (s *stemmer) isVowel(i int) bool {
	if s.word[i] == 'y' {
		return i > 0 && strings.IndexByte("aeiouy", s.word[i-1]) < 0
	}
	return strings.IndexByte("aeiou", s.word[i]) >= 0
}

func (s *stemmer) hasVowelBefore(end int) bool {
	for i := range end {
		if s.isVowel(i) {
			return true
		}
	}
	return false
}

func (s *stemmer) afterSyllable(start int) int {
	for i := start + 1; i < len(s.word); i++ {
		if s.isVowel(i-1) && !s.isVowel(i) {
			return i + 1
		}
	}
	return len(s.word)
}

// isShortSyllable reports whether the word up to end finishes as "hop" or "at" do.
func (s *stemmer) isShortSyllable(end int) bool {
	if end < 2 || s.isVowel(end-1) || !s.isVowel(end-2) {
		return false
	}
	return end == 2 || !s.isVowel(end-3) && strings.IndexByte("wxy", s.word[end-1]) < 0
}

func (s *stemmer) endsWith(endings ...string) bool {
	for _, ending := range endings {
		if strings.HasSuffix(s.word, ending) {
			return true
		}
	}
	return false
}

func (s *stemmer) dropPlural() {
	switch n := len(s.word); {
	case s.endsWith("sses"), n > 4 && s.endsWith("ies", "ied"):
		s.word = s.word[:n-2]
	case s.endsWith("ies", "ied"), s.endsWith("s") && !s.endsWith("us", "ss") && s.hasVowelBefore(n-2):
		s.word = s.word[:n-1]
	}
}

func (s *stemmer) dropTense() {
	if s.endsWith("eed", "eedly") {
		s.replaceLongest([]suffix{{"eedly", "ee", ""}, {"eed", "ee", ""}}, s.r1)
		return
	}
	for _, ending := range []string{"ingly", "edly", "ing", "ed"} {
		if stem, ok := strings.CutSuffix(s.word, ending); ok && s.hasVowelBefore(len(stem)) {
			s.word = stem
			s.restoreSpelling()
			return
		}
	}
}

// restoreSpelling undoes what an ending did to its word: hopp(ing), hop(ing).
func (s *stemmer) restoreSpelling() {
	switch n := len(s.word); {
	case n > 3 && s.endsWith("bb", "dd", "ff", "gg", "mm", "nn", "pp", "rr", "tt"):
		s.word = s.word[:n-1]
	case s.endsWith("at", "bl", "iz"), s.r1 >= n && s.isShortSyllable(n):
		s.word += "e"
	}
}

func (s *stemmer) replaceLongest(suffixes []suffix, region int) {
	for _, x := range suffixes {
		if stem, ok := strings.CutSuffix(s.word, x.from); ok {
			if len(stem) >= region && (x.after == "" || strings.IndexByte(x.after, stem[len(stem)-1]) >= 0) {
				s.word = stem + x.to
			}
			return
		}
	}
}

func (s *stemmer) dropLastLetter() {
	last := len(s.word) - 1
	silentE := s.endsWith("e") && (last >= s.r2 || last >= s.r1 && !s.isShortSyllable(last))
	if silentE || s.endsWith("ll") && last >= s.r2 {
		s.word = s.word[:last]
	}
}
