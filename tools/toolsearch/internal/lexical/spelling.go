package lexical

import (
	"slices"
	"unicode"
	"unicode/utf8"
)

// leastLikeness is the share of trigrams at which two terms count as near.
const leastLikeness = 0.5

type trigram [3]rune

// spellings finds the terms that are spelled nearly like another. That covers
// typos, abbreviations, words written together, and the endings of languages
// that have no stemmer here.
type spellings struct {
	termsWith map[trigram][]int32
	counts    []uint8 // of each term's trigrams
}

func newSpellings() spellings { return spellings{termsWith: map[trigram][]int32{}} }

// add must be called for each term, in the order of their ids.
func (s *spellings) add(text string) {
	grams := trigrams(text)
	for _, gram := range grams {
		s.termsWith[gram] = append(s.termsWith[gram], int32(len(s.counts)))
	}
	s.counts = append(s.counts, uint8(len(grams)))
}

// near calls found with each term near text and its Dice coefficient. shared has
// a zero for each term, before and after.
func (s *spellings) near(text string, shared []uint8, found func(id int, likeness float32)) {
	grams := trigrams(text)
	for _, gram := range grams {
		for _, id := range s.termsWith[gram] {
			shared[id]++
		}
	}
	for _, gram := range grams {
		for _, id := range s.termsWith[gram] {
			if likeness := 2 * float32(shared[id]) / float32(len(grams)+int(s.counts[id])); likeness >= leastLikeness {
				found(int(id), likeness)
			}
			shared[id] = 0
		}
	}
}

// trigrams returns the distinct runs of three in a word and its two ends. Numbers,
// stop words, and what is too short or too long to be misspelled have none.
func trigrams(text string) []trigram {
	first, _ := utf8.DecodeRuneInString(text)
	if n := utf8.RuneCountInString(text); n < 3 || n > 40 || !unicode.IsLetter(first) {
		return nil
	}
	var grams []trigram
	for run := []rune(" " + text + " "); len(run) >= 3; run = run[1:] {
		if gram := trigram(run); !slices.Contains(grams, gram) {
			grams = append(grams, gram)
		}
	}
	return grams
}
