// Package lexical ranks tools by the words that they share with a query.
//
// The score is BM25F, which is BM25 over weighted fields. A word of the query
// also matches words that are spelled nearly like it. A tool gains if it has
// words that keep the query's company in the catalogue, and if the query has much
// of its name.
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
	rarity    float32 // BM25's idf
	postings  []posting
	relatives []relative
	stop      bool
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
	b := builder{Index: &Index{size: len(docs), ids: map[string]int{}, spellings: newSpellings()}, seen: map[string]int{}}
	parsed := make([][fields]parsedField, len(docs))
	var meanLengths [fields]float64
	for i, doc := range docs {
		for f := range fields {
			parsed[i][f] = b.parse(f, doc[f])
			meanLengths[f] += float64(len(parsed[i][f].words)) / float64(len(docs))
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
	b.relate()
	return b.Index
}

type builder struct {
	*Index
	seen      map[string]int // ids by word, so that each is stemmed once
	frequency []float64      // of each term in one document, and zero between documents
	subjects  [][]mention    // by document
}

// A parsedField holds ids of terms. Compounds repeat words, so they add nothing
// to a field's length or to a name.
type parsedField struct{ words, compounds []int }

func (f parsedField) all(yield func(id int) bool) {
	for _, ids := range [...][]int{f.words, f.compounds} {
		for _, id := range ids {
			if !yield(id) {
				return
			}
		}
	}
}

// parse keeps stop words in a name alone, where they can be all that tells two
// tools apart: turn_on, turn_off.
func (b *builder) parse(f Field, texts []string) parsedField {
	var parsed parsedField
	for _, text := range texts {
		for word, compound := range words.WithCompounds(text) {
			switch id := b.lookUp(word); {
			case b.terms[id].stop && f != Name:
			case compound:
				parsed.compounds = append(parsed.compounds, id)
			default:
				parsed.words = append(parsed.words, id)
			}
		}
	}
	return parsed
}

func (b *builder) lookUp(word string) int {
	if id, ok := b.seen[word]; ok {
		return id
	}
	text, stop := termOf(word)
	id, ok := b.ids[text]
	if !ok {
		id = len(b.terms)
		b.ids[text], b.terms = id, append(b.terms, term{stop: stop})
		b.spellings.add(text)
	}
	b.seen[word] = id
	return id
}

func (b *builder) post(doc int32, parsed [fields]parsedField, meanLengths [fields]float64) {
	for f, field := range parsed {
		weight := fieldWeights[f] / (1 - lengthPenalty + lengthPenalty*float64(len(field.words))/meanLengths[f])
		for id := range field.all {
			b.frequency[id] += weight
		}
	}
	var subject []mention
	for f := range fields {
		for id := range parsed[f].all {
			tf := b.frequency[id]
			if tf == 0 {
				continue
			}
			t, strength := &b.terms[id], float32(tf/(tf+saturation))
			t.postings, b.frequency[id] = append(t.postings, posting{doc: doc, strength: strength}), 0
			if f <= Description && !t.stop && len(subject) < subjectTerms {
				subject = append(subject, mention{int32(id), strength})
			}
		}
	}
	b.subjects = append(b.subjects, subject)
}

func (b *builder) shareNames(parsed [][fields]parsedField) {
	totals := make([]float32, len(parsed))
	for doc := range parsed {
		for _, id := range parsed[doc][Name].words {
			totals[doc] += b.terms[id].rarity
		}
	}
	for id, t := range b.terms {
		for i, p := range t.postings {
			for _, inName := range parsed[p.doc][Name].words {
				if inName == id {
					t.postings[i].nameShare += t.rarity / totals[p.doc]
				}
			}
		}
	}
}
