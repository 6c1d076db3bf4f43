package lexical

import (
	"math"
	"regexp"
	"slices"
	"strings"
)

// What it costs to start a new part, where a word that one tool alone has is worth up to 1.
const (
	cutBeforeShortClause = 0.35 // such as "mail it", which has few words to pay with
	cutBetweenClauses    = 0.5
	cutInsideClause      = 1.2
)

// A Part is a stretch of a query that asks for a tool of its own.
type Part struct {
	// Scores has each document's score for the part alone.
	Scores []float32
	// Confidence, from 0 to 1, is high if the best document matches much, or
	// matches all of a little.
	Confidence float32
}

// Parts splits a query such as "find it, chart it, mail it" where it turns from
// one tool to another. It returns none unless at least two parts clearly ask for a
// tool, since a request for one tool often has a stray clause that matches another.
func (x *Index) Parts(query string) []Part {
	const much, nearlyAll, clearly = 1.5, 0.7, 0.7
	var parts []Part
	clearParts := 0
	end := len(query)
	for c := x.bestCuts(query); c != nil && (c.previous != nil || parts != nil); c = c.previous {
		text := query[c.at:end]
		scores := x.Scores(text)
		if best := slices.Max(scores); best > 0 {
			confidence := min(1, max(best/x.rarest()/much, best/x.potential(text)/nearlyAll))
			parts = append(parts, Part{scores, confidence})
			if confidence >= clearly {
				clearParts++
			}
		}
		end = c.at
	}
	if clearParts < 2 {
		return nil
	}
	slices.Reverse(parts)
	return parts
}

// rarest returns the rarity of a term that one document has.
func (x *Index) rarest() float32 { return float32(math.Log(1 + (float64(x.size)-0.5)/1.5)) }

// potential returns about the score of a document that has all of text.
func (x *Index) potential(text string) (sum float32) {
	for _, q := range parseQuery(text) {
		if id, known := x.ids[q.text]; known {
			sum += q.weight * x.terms[id].rarity
		} else if !q.refines {
			sum += q.weight * x.rarest() / 2
		}
	}
	return sum
}

// A cut is where a part starts.
type cut struct {
	at       int
	previous *cut
}

// A reading divides the query so far into parts, and gives each a document.
type reading struct {
	score float32
	last  *cut
	// Of the matches of one query term, only the best counts.
	term int32
	best float32
}

// bestCuts returns the last cut of the reading with the highest score, by
// Viterbi's algorithm: for each document it keeps the best reading that ends in it.
func (x *Index) bestCuts(query string) *cut {
	readings, shared := make([]reading, x.size), make([]uint8, len(x.terms))
	var best reading
	// fresh is the best reading whose last part has yet to be given a document.
	fresh := reading{last: new(cut)}
	seen, n := map[string]bool{}, int32(0)
	for _, w := range splitWords(query) {
		if w.cutCost < cutInsideClause {
			clear(seen)
		}
		if score := best.score - w.cutCost*x.rarest(); score > fresh.score {
			fresh = reading{score: score, last: &cut{w.at, best.last}}
		}
		for _, q := range parseQuery(w.text) {
			if seen[q.text] || q.weight == stopWeight {
				continue
			}
			seen[q.text], n = true, n+1
			x.matches(q, shared, func(m match) {
				for _, p := range m.postings {
					r := &readings[p.doc]
					if r.extend(fresh, n, q.weight*m.worth*p.strength); r.score > best.score {
						best = *r
					}
				}
			})
		}
	}
	return best.last
}

// extend adds a match of the query's nth term.
func (r *reading) extend(fresh reading, n int32, gain float32) {
	if r.term != n {
		if r.last == nil || r.score < fresh.score {
			*r = fresh
		}
		r.term, r.best = n, 0
	}
	if gain > r.best {
		r.score, r.best = r.score+gain-r.best, gain
	}
}

// A word is one as the query has it, with the punctuation that follows.
type word struct {
	text    string
	at      int
	cutCost float32 // of a cut before it
}

var (
	wordPattern = regexp.MustCompile(`[^\s,;，。；、]+[\s,;，。；、]*`)
	endsClause  = regexp.MustCompile(`[,;\n，。；、]|[.?!&+]\s`)
	joiners     = []string{"and", "then", "also", "plus", "afterwards", "finally"}
)

func splitWords(query string) []word {
	const shortClause = 4
	var all []word
	clauseStart := 0
	endClause := func() {
		if n := len(all) - clauseStart; n > 0 && n <= shortClause {
			all[clauseStart].cutCost = cutBeforeShortClause
		}
		clauseStart = len(all)
	}
	for _, span := range wordPattern.FindAllStringIndex(query, -1) {
		w := word{query[span[0]:span[1]], span[0], cutInsideClause}
		joins := slices.Contains(joiners, strings.ToLower(strings.TrimRight(w.text, ", \n")))
		if joins || len(all) > 0 && endsClause.MatchString(all[len(all)-1].text) {
			endClause()
			w.cutCost = cutBetweenClauses
		}
		all = append(all, w)
	}
	endClause()
	return all
}
