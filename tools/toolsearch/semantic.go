package toolsearch

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/tooluse/tooluse/tools/toolsearch/internal/lexical"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/vectors"
)

// An Embedder returns a vector for each text, in order and all of one length. It
// gets at most 32 texts at a time, may be called concurrently, and must return
// soon after ctx ends.
type Embedder func(ctx context.Context, texts []string) ([][]float32, error)

// EmbeddingConfig configures [WithEmbeddings].
type EmbeddingConfig struct {
	// Timeout bounds how long one search waits for vectors before it ranks by
	// words alone. Those that it got are kept, so the next search goes on from
	// there. The default is 30 seconds.
	Timeout time.Duration
	// Logger is warned each time that happens, or the embedder fails. The default
	// is [slog.Default].
	Logger *slog.Logger
}

// WithEmbeddings has an index rank by meaning as well as by words, and fuse the
// two rankings. The first search embeds the tools. While embed fails, or if it is
// nil, searches rank by words alone and log a warning.
//
// The vectors are cached in the Option. Give the same one to the index of a
// changed set of tools, and only the new definitions are embedded.
func WithEmbeddings(embed Embedder, cfg EmbeddingConfig) Option {
	if cfg.Timeout <= 0 {
		cfg.Timeout = 30 * time.Second
	}
	shared := &embeddings{cfg, vectors.NewCache(embed)}
	return func(o *options) { o.embeddings = shared }
}

type embeddings struct {
	EmbeddingConfig
	cache *vectors.Cache
}

type semanticIndex struct {
	*embeddings
	tools *vectors.Set
}

func newSemanticIndex(e *embeddings, docs []lexical.Document) *semanticIndex {
	const maxTextBytes = 1500 // within the 512 tokens of small models, for English
	texts := make([]string, len(docs))
	for i, doc := range docs {
		texts[i] = head(strings.Join(slices.Concat(doc[:]...), "\n"), maxTextBytes)
	}
	return &semanticIndex{e, e.cache.NewSet(texts)}
}

// blend adds the ranking by meaning to byWords. Its only error is that of ctx.
func (s *semanticIndex) blend(ctx context.Context, query string, byWords []float32) ([]float32, error) {
	bounded, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	byMeaning, err := s.tools.Similarities(bounded, query)
	if err == nil {
		return fuse(byWords, byMeaning), nil
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	logger := s.Logger
	if logger == nil {
		logger = slog.Default()
	}
	logger.WarnContext(ctx, "toolsearch: embedding failed, so this search ranks by words alone", "error", err)
	return byWords, nil
}

// fuse is reciprocal rank fusion, which needs no common scale for its scores.
func fuse(rankings ...[]float32) []float32 {
	// The usual 60 is for lists of hundreds. With it, the first of one ranking
	// would fall behind every tool that is middling in both, and miss a list of five.
	const damping = 2
	fused := make([]float32, len(rankings[0]))
	for _, scores := range rankings {
		for rank, tool := range lexical.Top(scores, len(scores)) {
			fused[tool] += 1 / float32(damping+rank)
		}
	}
	return fused
}
