package toolsearch

import (
	"cmp"
	"context"
	"log/slog"
	"math"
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

// WithEmbeddings has an index rank by meaning as well as by words. A tool gains
// only if it is much closer to the query than the other tools are, so a poor model
// does little harm. The first search embeds the tools. While embed fails, or if it
// is nil, searches rank by words alone and log a warning.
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

// fuse scales the scores by words to at most 1, and adds up to 1 for a cosine that
// stands out from the others by more than chance would have it. So a poor model
// changes little, and a good one counts whatever the range of its cosines.
func fuse(byWords, cosines []float32) []float32 {
	const (
		// Each standard deviation above the mean adds a little from some way towards
		// chance on, and much more past it.
		someWay, little, more = 0.6, 0.25, 0.5
		tieBreak              = 1e-4 // orders the tools that nothing else speaks for
	)
	n := float64(len(cosines))
	var sum, squares float64
	for _, c := range cosines {
		sum, squares = sum+float64(c), squares+float64(c)*float64(c)
	}
	chance := math.Sqrt(2 * math.Log(n)) // about how far the highest of n random cosines stands out
	best := cmp.Or(slices.Max(byWords), 1)
	fused := make([]float32, len(cosines))
	for tool, cosine := range cosines {
		fused[tool] = byWords[tool]/best + tieBreak*max(cosine, 0)
		if c := float64(cosine); n > 2 {
			mean := (sum - c) / (n - 1)
			deviation := math.Sqrt(max((squares-c*c)/(n-1)-mean*mean, 1e-6))
			z := (c - mean) / deviation
			fused[tool] += float32(min(1, little*max(0, z-someWay*chance)+more*max(0, z-chance)))
		}
	}
	return fused
}
