package toolsearch_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch"
)

// A toyModel has one dimension for the weather and one for everything else.
type toyModel struct{ texts atomic.Int32 }

func (m *toyModel) embed(_ context.Context, texts []string) ([][]float32, error) {
	m.texts.Add(int32(len(texts)))
	vectors := make([][]float32, len(texts))
	for i, text := range texts {
		vectors[i] = []float32{0, 3}
		if strings.Contains(text, "forecast") || strings.Contains(text, "umbrella") {
			vectors[i] = []float32{2, 0}
		}
	}
	return vectors, nil
}

func withLog(embed toolsearch.Embedder) (toolsearch.Option, *bytes.Buffer) {
	var log bytes.Buffer
	return toolsearch.WithEmbeddings(embed, toolsearch.EmbeddingConfig{Logger: slog.New(slog.NewTextHandler(&log, nil))}), &log
}

func TestEmbeddingsAndWordsBothCount(t *testing.T) {
	option, log := withLog(new(toyModel).embed)
	registry := deferred(t, office(), toolsearch.Config{IndexOptions: []toolsearch.Option{option}})
	for query, want := range map[string][]string{
		"umbrella":           {"get_weather"},
		"read umbrella":      {"get_weather", "read_mail"},
		"read mail":          {"read_mail", "send_mail"},
		"send city umbrella": {"get_weather", "send_mail"},
	} {
		assert.Equal(t, want, references(t, search(t, registry, query)), query)
	}
	assert.Equal(t, "get_weather", references(t, search(t, registry, "get_weather"))[0], "whatever the vectors say")
	assert.Empty(t, log.String())
}

func TestEachTextIsEmbeddedOnce(t *testing.T) {
	var toy toyModel
	option, defs := toolsearch.WithEmbeddings(toy.embed, toolsearch.EmbeddingConfig{}), definitions(office())
	index := toolsearch.NewIndex(defs, option)
	var searches sync.WaitGroup
	for i := range 20 {
		searches.Go(func() {
			names, err := index.Search(t.Context(), fmt.Sprint("umbrella ", i), 5)
			assert.NoError(t, err)
			assert.Equal(t, []string{"get_weather"}, names)
		})
	}
	searches.Wait()
	assert.EqualValues(t, 3+20, toy.texts.Load())

	find(t, toolsearch.NewIndex(append(defs, tooluse.Definition{Name: "new"}), option), "umbrella 0", 5)
	assert.EqualValues(t, 3+20+1, toy.texts.Load())
}

func TestAFailingEmbedderLeavesTheWordsAndAWarning(t *testing.T) {
	each := func(v ...float32) func(int) ([][]float32, error) {
		return func(n int) ([][]float32, error) { return slices.Repeat([][]float32{v}, n), nil }
	}
	for want, fail := range map[string]func(n int) ([][]float32, error){
		"out of quota":     func(int) ([][]float32, error) { return nil, errors.New("out of quota") },
		"panicked: oops":   func(int) ([][]float32, error) { panic("oops") },
		"0 vectors for 3":  func(int) ([][]float32, error) { return nil, nil },
		"differ in length": func(int) ([][]float32, error) { return [][]float32{{1}, {1, 2}, {1}}, nil },
		"empty":            each(),
		"not finite":       each(float32(math.NaN())),
	} {
		broken := true
		option, log := withLog(func(ctx context.Context, texts []string) ([][]float32, error) {
			if broken {
				return fail(len(texts))
			}
			return new(toyModel).embed(ctx, texts)
		})
		index := toolsearch.NewIndex(definitions(office()), option)
		assert.Equal(t, []string{"read_mail"}, find(t, index, "read umbrella", 5))
		assert.Regexp(t, "WARN.*"+want, log.String())
		broken = false
		assert.Equal(t, []string{"get_weather"}, find(t, index, "umbrella", 5), "it recovers")
	}
}

func TestAMissingOrChangedModelLeavesTheWords(t *testing.T) {
	for want, embed := range map[string]toolsearch.Embedder{
		"is nil": nil,
		"1 dimensions, and earlier 3": func(_ context.Context, texts []string) ([][]float32, error) {
			return slices.Repeat([][]float32{make([]float32, len(texts))}, len(texts)), nil
		},
	} {
		option, log := withLog(embed)
		assert.Equal(t, []string{"read_mail"}, find(t, toolsearch.NewIndex(definitions(office()), option), "read", 5))
		assert.Contains(t, log.String(), want)
	}
}

func TestASlowEmbedderGoesOnFromWhereItStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var toy toyModel
		option, log := withLog(func(ctx context.Context, texts []string) ([][]float32, error) {
			select {
			case <-time.After(9 * time.Second):
				return toy.embed(ctx, texts)
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		})
		defs := definitions(office())
		for i := range 100 {
			defs = append(defs, tooluse.Definition{Name: fmt.Sprint("filler", i)})
		}
		index := toolsearch.NewIndex(defs, option)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := index.Search(ctx, "umbrella", 5)
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Empty(t, log.String(), "the caller's own deadline is no fault of the embedder's")

		assert.Equal(t, []string{"read_mail"}, find(t, index, "read umbrella", 5))
		assert.Contains(t, log.String(), "deadline exceeded")
		assert.Equal(t, []string{"get_weather"}, find(t, index, "umbrella", 5))
		assert.EqualValues(t, len(defs)+1, toy.texts.Load())
	})
}
