// Package vectors embeds texts once, and compares them with queries.
package vectors

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	batchSize  = 32
	maxQueries = 1024
)

// A vector has length 1, or is all zeros.
type vector []float32

type digest = [sha256.Size]byte

// A Cache keeps what an embedder has returned. It is safe for concurrent use.
type Cache struct {
	embed      func(context.Context, []string) ([][]float32, error)
	dimensions atomic.Int64

	filling chan struct{} // a lock on texts that a context can give up on
	texts   map[digest]vector

	mu      sync.Mutex
	queries map[digest]vector
}

// NewCache returns an empty cache in front of embed.
func NewCache(embed func(context.Context, []string) ([][]float32, error)) *Cache {
	return &Cache{embed: embed, filling: make(chan struct{}, 1), texts: map[digest]vector{}, queries: map[digest]vector{}}
}

// A Set is a list of texts, which are embedded when they are first needed.
type Set struct {
	cache   *Cache
	texts   []string
	vectors atomic.Pointer[[]vector]
}

// NewSet returns a set whose vectors c keeps.
func (c *Cache) NewSet(texts []string) *Set { return &Set{cache: c, texts: texts} }

// Similarities returns the cosine of query with each text.
func (s *Set) Similarities(ctx context.Context, query string) ([]float32, error) {
	if s.vectors.Load() == nil {
		all, err := s.cache.ofTexts(ctx, s.texts)
		if err != nil {
			return nil, err
		}
		s.vectors.Store(&all)
	}
	q, err := s.cache.ofQuery(ctx, query)
	if err != nil {
		return nil, err
	}
	cosines := make([]float32, len(s.texts))
	for i, v := range *s.vectors.Load() {
		var dot float32
		for j, x := range v {
			dot += x * q[j]
		}
		cosines[i] = dot
	}
	return cosines, nil
}

// ofTexts keeps each batch as it comes, so that a failure loses no work.
func (c *Cache) ofTexts(ctx context.Context, texts []string) ([]vector, error) {
	select {
	case c.filling <- struct{}{}:
		defer func() { <-c.filling }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	missing := slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return c.texts[digestOf(text)] != nil })
	for batch := range slices.Chunk(missing, batchSize) {
		got, err := c.fetch(ctx, slices.Clone(batch))
		if err != nil {
			return nil, err
		}
		for i, text := range batch {
			c.texts[digestOf(text)] = got[i]
		}
	}
	all := make([]vector, len(texts))
	for i, text := range texts {
		all[i] = c.texts[digestOf(text)]
	}
	return all, nil
}

func (c *Cache) ofQuery(ctx context.Context, query string) (vector, error) {
	key := digestOf(query)
	c.mu.Lock()
	v := c.queries[key]
	c.mu.Unlock()
	if v != nil {
		return v, nil
	}
	got, err := c.fetch(ctx, []string{query})
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.queries) >= maxQueries {
		clear(c.queries)
	}
	c.queries[key] = got[0]
	return got[0], nil
}

func digestOf(text string) digest { return sha256.Sum256([]byte(text)) }

// fetch calls the embedder, and lets nothing through that would spoil the cache.
func (c *Cache) fetch(ctx context.Context, texts []string) (units []vector, err error) {
	if c.embed == nil {
		return nil, errors.New("the embedder is nil")
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	defer func() {
		if p := recover(); p != nil {
			units, err = nil, fmt.Errorf("the embedder panicked: %v", p)
		}
	}()
	raw, err := c.embed(ctx, texts)
	if err != nil {
		return nil, err
	}
	if len(raw) != len(texts) {
		return nil, fmt.Errorf("the embedder returned %d vectors for %d texts", len(raw), len(texts))
	}
	units = make([]vector, len(raw))
	for i, v := range raw {
		if len(v) == 0 || len(v) != len(raw[0]) {
			return nil, errors.New("the embedder returned vectors that are empty or differ in length")
		}
		if units[i], err = normalize(v); err != nil {
			return nil, err
		}
	}
	n := int64(len(raw[0]))
	if c.dimensions.CompareAndSwap(0, n); c.dimensions.Load() != n {
		return nil, fmt.Errorf("the embedder returned %d dimensions, and earlier %d", n, c.dimensions.Load())
	}
	return units, nil
}

func normalize(v []float32) (vector, error) {
	var squares float64
	for _, x := range v {
		squares += float64(x) * float64(x)
	}
	if math.IsNaN(squares) || math.IsInf(squares, 0) {
		return nil, errors.New("the embedder returned a vector that is not finite")
	}
	unit := make(vector, len(v))
	if length := math.Sqrt(squares); length > 0 {
		for i, x := range v {
			unit[i] = float32(float64(x) / length)
		}
	}
	return unit, nil
}
