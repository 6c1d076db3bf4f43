package toolsearch

import (
	"context"
	"strings"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/lexical"
)

const (
	defaultLimit  = 5
	maxQueryBytes = 4096
)

// An Index finds tools by the words of their names, descriptions, parameters and
// enum values, and [WithEmbeddings] by meaning too. It is safe for concurrent use.
type Index struct {
	names     []string
	byName    map[string]int
	byLetters map[string][]int // by the name without case and punctuation
	lexical   *lexical.Index
	semantic  *semanticIndex // nil without embeddings
}

// An Option configures an [Index].
type Option func(*options)

type options struct{ embeddings *embeddings }

// NewIndex indexes defs. It passes over a definition that has no name, or that of
// an earlier one, and reads what it can of a faulty schema.
func NewIndex(defs []tooluse.Definition, opts ...Option) *Index {
	var o options
	for _, opt := range opts {
		if opt != nil {
			opt(&o)
		}
	}
	x := &Index{byName: make(map[string]int, len(defs)), byLetters: make(map[string][]int, len(defs))}
	docs := make([]lexical.Document, 0, len(defs))
	for _, def := range defs {
		if _, taken := x.byName[def.Name]; taken || def.Name == "" {
			continue
		}
		x.byName[def.Name] = len(docs)
		if key := letters(def.Name); key != "" {
			x.byLetters[key] = append(x.byLetters[key], len(docs))
		}
		x.names, docs = append(x.names, def.Name), append(docs, documentOf(def))
	}
	x.lexical = lexical.New(docs)
	if o.embeddings != nil {
		x.semantic = newSemanticIndex(o.embeddings, docs)
	}
	return x
}

// Search returns the names of at most limit tools that match query, the best
// first. A tool's exact name always ranks first, and ties go to the earlier tool. A
// query that clearly asks for several things gets the best tool for each.
//
// A limit below 1 stands for 5. Past its first 4,096 bytes, query is read only for
// names. No match is no error; the only error is that of ctx.
func (x *Index) Search(ctx context.Context, query string, limit int) (names []string, err error) {
	query = strings.TrimSpace(query)
	named := x.namedBy(query)
	query = strings.TrimSpace(head(query, maxQueryBytes))
	if err := ctx.Err(); err != nil || query == "" || len(x.names) == 0 {
		return nil, err
	}
	if limit < 1 {
		limit = defaultLimit
	}
	scores := x.lexical.Scores(query)
	if x.semantic != nil {
		if scores, err = x.semantic.blend(ctx, query, scores); err != nil {
			return nil, err
		}
	}
	cover(scores, x.lexical.Parts(query))
	listed := map[int]bool{}
	for _, tool := range append(named, lexical.Top(scores, limit)...) {
		if !listed[tool] && len(names) < limit {
			listed[tool], names = true, append(names, x.names[tool])
		}
	}
	return names, nil
}

// namedBy returns the tools that query asks for by name: exactly, in quotes, in
// another style, or among other words.
func (x *Index) namedBy(query string) []int {
	var tools []int
	add := func(name string) {
		if tool, ok := x.byName[name]; ok {
			tools = append(tools, tool)
		}
	}
	add(query)
	add(strings.Trim(query, "\"'`"))
	tools = append(tools, x.byLetters[letters(query)]...)
	for _, name := range namesIn(query, func(name string) bool { _, ok := x.byName[name]; return ok }) {
		add(name)
	}
	return tools
}

// cover raises the tools that are best for each part of a query, so that those of
// the part with most words do not crowd the others out.
func cover(scores []float32, parts []lexical.Part) {
	if len(parts) == 0 {
		return
	}
	first := lexical.Top(scores, 1)[0]
	whole := scores[first]
	for _, part := range parts {
		top := lexical.Top(part.Scores, defaultLimit)
		for _, tool := range top {
			likeness := part.Scores[tool] / part.Scores[top[0]]
			scores[tool] = max(scores[tool], whole*part.Confidence*likeness*likeness)
		}
		// The best of a clear part passes all but the best of the whole.
		scores[top[0]] = max(scores[top[0]], whole*min(1.5*part.Confidence, 1+part.Confidence/100))
	}
	scores[first] = 2 * whole
}

// head returns the whole characters among the first n bytes of s.
func head(s string, n int) string { return strings.ToValidUTF8(s[:min(n, len(s))], "") }
