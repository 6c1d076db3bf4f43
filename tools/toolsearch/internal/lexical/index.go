// Package lexical ranks tools by the words that they share with a query.
//
// The score is BM25F, which is BM25 over weighted fields. A word of the query
// also matches words that are spelled nearly like it, and a tool gains if the
// query has much of its name.
package lexical

import (
	"math"

	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
)

// A Field is a part of a tool's definition.
type Field int

// The fields.
const (
	Name Field = iota
	Description
	ParameterNames
	ParameterDescriptions
	Values
	fields
)

// A Document holds the texts of each field.
type Document [fields][]string

var fieldWeights = [fields]float64{Name: 2, Description: 1, ParameterNames: 1, ParameterDescriptions: 0.5, Values: 1.5}

const (
	saturation = 1.2 // BM25's k1
	// BM25's b. It is lower than for prose: a long definition mostly says more,
	// and not the same thing at greater length.
	lengthPenalty = 0.3
)

// An Index is immutable, and safe for concurrent use.
type Index struct {
	size      int
	ids       map[string]int // by term
	terms     []term
	spellings spellings
}

type term struct {
	rarity   float32 // BM25's idf
	postings []posting
}

// A posting says that a document has a term.
type posting struct {
	doc       int32
	strength  float32 // from 0 to 1
	nameShare float32 // how much of the document's name the term is, by rarity
}

// termOf keeps a stop word apart from a stem that is spelled like it.
func termOf(word string) (text string, stop bool) {
	if words.IsStop(word) {
		return " " + word, true
	}
	return words.Stem(word), false
}

// New indexes docs.
func New(docs []Document) *Index {
	b := builder{Index: &Index{size: len(docs), ids: map[string]int{}, spellings: newSpellings()}, seen: map[string]seenWord{}}
	parsed := make([][fields][]int, len(docs))
	var meanLengths [fields]float64
	for i, doc := range docs {
		for f := range fields {
			parsed[i][f] = b.parse(f, doc[f])
			meanLengths[f] += float64(len(parsed[i][f])) / float64(len(docs))
		}
	}
	b.frequency = make([]float64, len(b.terms))
	for i, doc := range parsed {
		b.post(int32(i), doc, meanLengths)
	}
	for id := range b.terms {
		n := float64(len(b.terms[id].postings))
		b.terms[id].rarity = float32(math.Log(1 + (float64(len(docs))-n+0.5)/(n+0.5)))
	}
	b.shareNames(parsed)
	return b.Index
}

type builder struct {
	*Index
	seen      map[string]seenWord // so that each word is stemmed once
	frequency []float64           // of each term in one document, and zero between documents
}

type seenWord struct {
	id   int
	stop bool
}

// parse returns the ids of a field's terms. Stop words count in a name alone,
// where they can be all that tells two tools apart: turn_on, turn_off.
func (b *builder) parse(f Field, texts []string) []int {
	var ids []int
	for _, text := range texts {
		for word := range words.Split(text) {
			if w := b.lookUp(word); !w.stop || f == Name {
				ids = append(ids, w.id)
			}
		}
	}
	return ids
}

func (b *builder) lookUp(word string) seenWord {
	if w, ok := b.seen[word]; ok {
		return w
	}
	text, stop := termOf(word)
	id, ok := b.ids[text]
	if !ok {
		id = len(b.terms)
		b.ids[text], b.terms = id, append(b.terms, term{})
		b.spellings.add(text)
	}
	b.seen[word] = seenWord{id, stop}
	return seenWord{id, stop}
}

func (b *builder) post(doc int32, parsed [fields][]int, meanLengths [fields]float64) {
	for f, ids := range parsed {
		for _, id := range ids {
			b.frequency[id] += fieldWeights[f] / (1 - lengthPenalty + lengthPenalty*float64(len(ids))/meanLengths[f])
		}
	}
	for _, ids := range parsed {
		for _, id := range ids {
			if tf := b.frequency[id]; tf > 0 {
				b.terms[id].postings = append(b.terms[id].postings, posting{doc: doc, strength: float32(tf / (tf + saturation))})
				b.frequency[id] = 0
			}
		}
	}
}

func (b *builder) shareNames(parsed [][fields][]int) {
	totals := make([]float32, len(parsed))
	for doc := range parsed {
		for _, id := range parsed[doc][Name] {
			totals[doc] += b.terms[id].rarity
		}
	}
	for id, t := range b.terms {
		for i, p := range t.postings {
			for _, inName := range parsed[p.doc][Name] {
				if inName == id {
					t.postings[i].nameShare += t.rarity / totals[p.doc]
				}
			}
		}
	}
}
