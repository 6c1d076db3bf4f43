package toolsearch

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/lexical"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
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
// first. A tool's exact name always ranks first, and ties go to the earlier tool.
//
// A limit below 1 stands for 5. Only the first 4,096 bytes of query are read. No
// match is no error; the only error is that of ctx.
func (x *Index) Search(ctx context.Context, query string, limit int) (names []string, err error) {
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
	listed := map[int]bool{}
	for _, tool := range append(x.namedBy(query), lexical.Top(scores, limit)...) {
		if !listed[tool] && len(names) < limit {
			listed[tool], names = true, append(names, x.names[tool])
		}
	}
	return names, nil
}

// namedBy returns the tools that query asks for by name: exactly, in quotes, in
// another style, or among other words. There, a name of one word is taken for
// just a word.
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
	for name := range strings.FieldsFuncSeq(query, endsName) {
		if len(slices.Collect(words.Split(name))) > 1 {
			add(name)
		}
	}
	return tools
}

// endsName is true of what the API does not allow in a name. That sets one apart
// in text without spaces too.
func endsName(r rune) bool {
	return r > unicode.MaxASCII || !isLetterOrDigit(r) && r != '_' && r != '-'
}

func isLetterOrDigit(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

func letters(s string) string {
	return strings.Map(func(r rune) rune {
		if isLetterOrDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, s)
}

// head returns the whole characters among the first n bytes of s.
func head(s string, n int) string { return strings.ToValidUTF8(s[:min(n, len(s))], "") }
