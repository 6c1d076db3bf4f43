package lexical

const (
	relativesPerTerm = 5
	// Company in a few documents may be chance, so each term is taken to have
	// this many more in which it stands alone.
	relativesDoubt = 3
	// A document's subject is the first terms of its name and description. The
	// bound keeps the cost of indexing linear in a document's length.
	subjectTerms = 64
)

// A relative is a term that tends to be the subject of documents with another,
// as "branch" may be of those that mention "commit".
type relative struct {
	id   int32
	bond float32 // from 0 to 1
}

// A mention is a term of a document's subject.
type mention struct {
	id       int32
	strength float32
}

// relate gives each term the relatives that are closest and say most.
func (b *builder) relate() {
	company := make([]float32, len(b.terms)) // zero between terms
	var met []int32
	var merits []float32
	for id := range b.terms {
		t := &b.terms[id]
		met, merits = met[:0], merits[:0]
		for _, p := range t.postings {
			for _, m := range b.subjects[p.doc] {
				if company[m.id] == 0 {
					met = append(met, m.id)
				}
				company[m.id] += p.strength * m.strength
			}
		}
		for _, other := range met {
			// A term of one document leads to no other.
			if int(other) == id || len(b.terms[other].postings) == 1 {
				company[other] = 0
			}
			merits = append(merits, company[other]*b.terms[other].rarity)
		}
		for _, i := range Top(merits, relativesPerTerm) {
			t.relatives = append(t.relatives, relative{met[i], company[met[i]] / float32(len(t.postings)+relativesDoubt)})
		}
		for _, other := range met {
			company[other] = 0
		}
	}
}
