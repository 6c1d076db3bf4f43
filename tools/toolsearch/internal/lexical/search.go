package lexical

import (
	"cmp"
	"slices"

	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
)

// What a match is worth, where that of a word of the query is 1.
const (
	nearWeight  = 0.7 // a near spelling, times its likeness
	kindWeight  = 0.6 // the kind of a value in the query, such as "date"
	minorWeight = 0.3 // a number, or one or two letters
	stopWeight  = 0.1

	nameBonus = 0.2 // the gain of a tool whose whole name is in the query
)

type queryTerm struct {
	text   string
	weight float32
	// refines is set for a term that orders the matches and makes none itself.
	refines bool
}

// parseQuery returns each term once, those that only refine last.
func parseQuery(query string) []queryTerm {
	var subjects, refiners []queryTerm
	seen := map[string]bool{}
	add := func(list *[]queryTerm, text string, weight float32) {
		if !seen[text] {
			seen[text], *list = true, append(*list, queryTerm{text: text, weight: weight})
		}
	}
	for word := range words.Split(query) {
		switch text, stop := termOf(word); {
		case stop:
			add(&refiners, text, stopWeight)
		case len(word) <= 2 || word[0] <= '9':
			add(&subjects, text, minorWeight)
		default:
			add(&subjects, text, 1)
		}
	}
	for _, kind := range words.Kinds(query) {
		add(&subjects, words.Stem(kind), kindWeight)
	}
	for i := range refiners {
		refiners[i].refines = len(subjects) > 0
	}
	return append(subjects, refiners...)
}

// A tally is one document's standing in a search.
type tally struct {
	score, nameShare float32
	// Of the spellings of one query term, only the best counts.
	term                int32
	best, bestNameShare float32
}

// Scores returns each document's score for query, which is 0 where nothing matches.
func (x *Index) Scores(query string) []float32 {
	tallies, shared := make([]tally, x.size), make([]uint8, len(x.terms))
	for n, q := range parseQuery(query) {
		var ceiling float32
		if id, ok := x.ids[q.text]; ok {
			ceiling = x.terms[id].rarity
			count(tallies, int32(n), q, x.terms[id], 1)
		}
		x.spellings.near(q.text, shared, func(id int, likeness float32) {
			if likeness == 1 && x.ids[q.text] == id {
				return
			}
			// A rare misspelling of a common word must not beat the word itself.
			near := x.terms[id]
			near.rarity = min(near.rarity, cmp.Or(ceiling, near.rarity))
			count(tallies, int32(n), q, near, nearWeight*likeness)
		})
	}
	scores := make([]float32, x.size)
	for doc, t := range tallies {
		scores[doc] = t.score * (1 + nameBonus*min(t.nameShare, 1))
	}
	return scores
}

// count credits the documents that have match, for the query's nth term.
func count(tallies []tally, n int32, q queryTerm, match term, closeness float32) {
	for _, p := range match.postings {
		t := &tallies[p.doc]
		if q.refines && t.score == 0 {
			continue
		}
		if t.term != n {
			t.term, t.best, t.bestNameShare = n, 0, 0
		}
		if gain := q.weight * closeness * match.rarity * p.strength; gain > t.best {
			t.score, t.best = t.score+gain-t.best, gain
		}
		if share := closeness * p.nameShare; share > t.bestNameShare {
			t.nameShare, t.bestNameShare = t.nameShare+share-t.bestNameShare, share
		}
	}
}

// Top returns the positions of at most limit scores above zero, the highest
// first and equal ones in their order. limit must be positive.
func Top(scores []float32, limit int) []int {
	var top []int
	var floor float32
	trim := func() {
		slices.SortFunc(top, func(a, b int) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), a-b) })
		top = top[:min(limit, len(top))]
	}
	for i, score := range scores {
		if score > floor {
			if top = append(top, i); len(top)/2 >= limit {
				trim()
				floor = scores[top[limit-1]]
			}
		}
	}
	trim()
	return top
}
