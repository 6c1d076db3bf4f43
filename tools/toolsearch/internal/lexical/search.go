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

	relativeWeight    = 1.5 // a relative, times its bond
	maxRelativeWeight = 0.5

	nameBonus = 0.2 // the gain of a tool whose whole name is in the query
)

type queryTerm struct {
	text   string
	weight float32
	// literal is set for a term that matches no near spelling and no relative.
	literal bool
	// refines is set for a term that orders the matches and makes none itself.
	refines bool
}

// parseQuery returns each term once.
func parseQuery(query string) []queryTerm {
	var subjects, refiners []queryTerm
	seen := map[string]bool{}
	add := func(list *[]queryTerm, q queryTerm) {
		if !seen[q.text] {
			seen[q.text], *list = true, append(*list, q)
		}
	}
	for word, compound := range words.WithCompounds(query) {
		switch text, stop := termOf(word); {
		case stop:
			add(&refiners, queryTerm{text: text, weight: stopWeight, literal: true})
		case compound:
			add(&subjects, queryTerm{text: text, weight: 1, literal: true})
		case len(word) <= 2 || word[0] <= '9':
			add(&subjects, queryTerm{text: text, weight: minorWeight, literal: true})
		default:
			add(&subjects, queryTerm{text: text, weight: 1})
		}
	}
	for _, kind := range words.Kinds(query) {
		add(&subjects, queryTerm{text: words.Stem(kind), weight: kindWeight, literal: true})
	}
	for i := range refiners {
		refiners[i].refines = len(subjects) > 0
	}
	return append(subjects, refiners...)
}

// A match is a term of the index that answers a term of the query.
type match struct {
	postings []posting
	worth    float32 // of a posting of full strength
	// likeness is how far it is the query's term. A relative has none, so it orders
	// the matches and makes none itself.
	likeness float32
}

// matches calls found with q itself, its relatives and its near spellings. None
// counts as rarer than q, so that a rare misspelling of a common word does not
// beat the word itself.
func (x *Index) matches(q queryTerm, shared []uint8, found func(match)) {
	var own term
	self, known := x.ids[q.text]
	if known {
		own = x.terms[self]
		found(match{own.postings, own.rarity, 1})
	}
	if q.literal {
		return
	}
	for _, r := range own.relatives {
		t := x.terms[r.id]
		found(match{t.postings, min(relativeWeight*r.bond, maxRelativeWeight) * min(t.rarity, own.rarity), 0})
	}
	x.spellings.near(q.text, shared, func(id int, likeness float32) {
		if t := x.terms[id]; !known || id != self {
			found(match{t.postings, nearWeight * likeness * min(t.rarity, cmp.Or(own.rarity, t.rarity)), nearWeight * likeness})
		}
	})
}

// A tally is one document's standing in a search.
type tally struct {
	matched          bool
	score, nameShare float32
	// Of the matches of one query term, only the best counts.
	term                int32
	best, bestNameShare float32
}

// Scores returns each document's score for query, which is 0 where nothing matches.
func (x *Index) Scores(query string) []float32 {
	tallies, shared := make([]tally, x.size), make([]uint8, len(x.terms))
	for n, q := range parseQuery(query) {
		x.matches(q, shared, func(m match) { count(tallies, int32(n), q, m) })
	}
	scores := make([]float32, x.size)
	for doc, t := range tallies {
		if t.matched {
			scores[doc] = t.score * (1 + nameBonus*min(t.nameShare, 1))
		}
	}
	return scores
}

// count credits the documents that have m, for the query's nth term.
func count(tallies []tally, n int32, q queryTerm, m match) {
	for _, p := range m.postings {
		t := &tallies[p.doc]
		t.matched = t.matched || !q.refines && m.likeness > 0
		if t.term != n {
			t.term, t.best, t.bestNameShare = n, 0, 0
		}
		if gain := q.weight * m.worth * p.strength; gain > t.best {
			t.score, t.best = t.score+gain-t.best, gain
		}
		if share := m.likeness * p.nameShare; share > t.bestNameShare {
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
