// Package toolsearch lets a model find the tools that it needs among thousands,
// and be shown only those.
//
// [Defer] hides a set of tools behind a search tool:
//
//	tools, err := toolsearch.Defer(all, toolsearch.Config{})
//	registry, err := tooluse.NewRegistry(tools...)
//
// Every definition is still sent, but the model sees one only after a search has
// referred to it. So the request's tools never change, and the prompt cache holds.
//
// The search is an [Index], which matches words and needs no model. It can also
// use embeddings ([WithEmbeddings]), or give way to the API's search or to a
// [Searcher] of your own.
package toolsearch

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/tooluse/tooluse"
)

// maxDeferred is the API's limit.
const maxDeferred = 10_000

// A Searcher finds tools. An [Index] is one.
type Searcher interface {
	// Search returns the names of at most limit tools, the best first. Names that
	// are not those of deferred tools are dropped, and an error goes to the model.
	// Calls may overlap.
	Search(ctx context.Context, query string, limit int) (names []string, err error)
}

// A Server is a search that the API runs, within the model's reply.
type Server string

// The API's searches.
const (
	ServerRegex Server = "regex" // the model writes a regular expression
	ServerBM25  Server = "bm25"  // the model writes words
)

// Config configures [Defer]. The zero value searches an [Index] of the tools.
type Config struct {
	// Keep names the tools that stay loaded, such as the few that most tasks need.
	Keep []string

	// Name is that of the search tool. The default is "search_tools".
	Name string
	// About tells the model what there is to find, such as "GitHub, Slack and the
	// billing database". It is added to the search tool's description.
	About string
	// Limit is how many tools one search reveals. The default is 5. A query that
	// names more tools than that gets them all.
	Limit int

	// IndexOptions configure the index.
	IndexOptions []Option
	// Searcher, if set, takes the index's place.
	Searcher Searcher
	// Server, if set, has the API search. Of the other fields only Keep applies.
	Server Server
}

// Defer returns a search tool, followed by tools in their order and deferred.
// Give the result to [tooluse.NewRegistry].
//
// A tool stays loaded if [Config.Keep] names it, if it has a cache marker, or if
// Anthropic defines it, as it does toolsets and server tools. One that is already
// [tooluse.Deferred] stays so, and can be found. If no tool ends up deferred,
// there is no search tool.
func Defer(tools []tooluse.Tool, cfg Config) ([]tooluse.Tool, error) {
	errs := cfg.check()
	result := slices.Clone(tools)
	var hidden []tooluse.Definition
	names := make(map[string]bool, len(tools))
	for i, tool := range tools {
		if tool == nil || holdsNil(tool) {
			errs = append(errs, fmt.Errorf("tool %d is nil", i))
			continue
		}
		def := tool.Definition()
		names[def.Name] = true
		switch keep := slices.Contains(cfg.Keep, def.Name); {
		case keep && def.Deferred:
			errs = append(errs, fmt.Errorf("Config.Keep names %q, which is marked as deferred", def.Name))
		case def.Deferred && def.Name == "" && cfg.Server == "":
			errs = append(errs, fmt.Errorf("tool %d is deferred and has no name, so only Config.Server could find it", i))
		case def.Deferred, !keep && canDefer(def):
			result[i], hidden = tooluse.With(tool, tooluse.Deferred()), append(hidden, def)
		}
	}
	if len(hidden) > maxDeferred {
		errs = append(errs, fmt.Errorf("%d tools would be deferred, and the API takes at most %d", len(hidden), maxDeferred))
	}
	if err := errors.Join(append(errs, cfg.checkNames(names)...)...); err != nil {
		return nil, fmt.Errorf("toolsearch: %w", err)
	}
	if len(hidden) == 0 {
		return result, nil
	}
	return slices.Insert(result, 0, cfg.searchTool(hidden)), nil
}

func holdsNil[T any](value T) bool {
	v := reflect.ValueOf(value)
	return (v.Kind() == reflect.Pointer || v.Kind() == reflect.Func) && v.IsNil()
}

// canDefer is false where the API refuses it, or where the definition has no
// words to find the tool by.
func canDefer(def tooluse.Definition) bool {
	custom := def.Server == nil && (def.Type == "" || def.Type == "custom")
	return custom && def.CacheControl == nil && def.Extra["cache_control"] == nil
}

func (cfg Config) check() []error {
	var errs []error
	refuse := func(bad bool, why string) {
		if bad {
			errs = append(errs, errors.New(why))
		}
	}
	hasSearcher := cfg.Searcher != nil
	refuse(cfg.Limit < 0, "Config.Limit is negative")
	refuse(holdsNil(cfg.Searcher), "Config.Searcher holds a nil value")
	refuse(hasSearcher && len(cfg.IndexOptions) > 0, "Config.IndexOptions do not apply to a Config.Searcher")
	if cfg.Server != "" {
		refuse(cfg.Server != ServerRegex && cfg.Server != ServerBM25, fmt.Sprintf("Config.Server %q is unknown", cfg.Server))
		refuse(hasSearcher || len(cfg.IndexOptions) > 0 || cfg.Name != "" || cfg.About != "" || cfg.Limit != 0,
			"Config.Server goes with no other field but Keep")
	}
	return errs
}

func (cfg Config) checkNames(names map[string]bool) []error {
	var errs []error
	for _, name := range cfg.Keep {
		if !names[name] {
			errs = append(errs, fmt.Errorf("Config.Keep names %q, which is not among the tools", name))
		}
	}
	if name := cfg.toolName(); names[name] {
		errs = append(errs, fmt.Errorf("a tool has the search tool's name %q; rename it, or set Config.Name", name))
	}
	return errs
}

func (cfg Config) toolName() string {
	if cfg.Server != "" {
		return "tool_search_tool_" + string(cfg.Server)
	}
	return cmp.Or(cfg.Name, "search_tools")
}

func (cfg Config) searchTool(hidden []tooluse.Definition) tooluse.Tool {
	if name := cfg.toolName(); cfg.Server != "" {
		return tooluse.ServerTool(json.RawMessage(`{"type":"` + name + `_20251119","name":"` + name + `"}`))
	}
	return newSearchTool(cfg, hidden)
}
