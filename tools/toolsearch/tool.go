package toolsearch

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/toolsearch/internal/words"
)

// The description says nothing of the hidden tools, so that the cached prefix
// stays the same when they change.
const description = "Finds and loads tools that you cannot see yet. " +
	"Search before you conclude that no tool can do something. " +
	"The best matches are loaded, and you can call them from then on. " +
	"Search for one capability at a time; if none of the matches fits, try other words."

type searchInput struct {
	Query string `json:"query" jsonschema:"A few keywords for the action and its object, such as 'create calendar event', or a tool's exact name"`
}

type search struct {
	searcher Searcher
	limit    int
	hidden   map[string]bool
	hint     func() string
}

func newSearchTool(cfg Config, hidden []tooluse.Definition) tooluse.Tool {
	s := &search{searcher: cfg.Searcher, limit: cmp.Or(cfg.Limit, defaultLimit), hidden: make(map[string]bool, len(hidden))}
	if s.searcher == nil {
		s.searcher = NewIndex(hidden, cfg.IndexOptions...)
	}
	for _, def := range hidden {
		s.hidden[def.Name] = true
	}
	s.hint = sync.OnceValue(func() string { return hintFor(slices.Sorted(maps.Keys(s.hidden))) })
	text := description
	if cfg.About != "" {
		text += " The tools cover: " + cfg.About
	}
	return tooluse.Func(cfg.toolName(), text, s.run, tooluse.ReadOnly())
}

func (s *search) run(ctx context.Context, in searchInput) ([]tooluse.Block, error) {
	limit := max(s.limit, len(namesIn(in.Query, func(name string) bool { return s.hidden[name] })))
	names, err := s.searcher.Search(ctx, in.Query, limit)
	if err != nil {
		return nil, fmt.Errorf("the search failed: %w", err)
	}
	var references []tooluse.Block
	for i, name := range names {
		if len(references) < limit && s.hidden[name] && !slices.Contains(names[:i], name) {
			references = append(references, tooluse.ToolReference(name))
		}
	}
	if len(references) == 0 {
		return []tooluse.Block{tooluse.Text(s.hint())}, nil
	}
	return references, nil
}

// hintFor gives the model words that are sure to match: the names themselves if
// they are few, and else the most common words in them.
func hintFor(names []string) string {
	const most = 40
	const opening = "No tool matches; those that you can already see are not searched. "
	if len(names) <= most {
		return opening + "To load one of these, search for its name: " + strings.Join(names, ", ") + "."
	}
	counts := map[string]int{}
	for _, name := range names {
		for word := range words.Split(name) {
			if len(word) > 1 && word[0] > '9' && !words.IsStop(word) {
				counts[word]++
			}
		}
	}
	common := slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) })
	return fmt.Sprintf("%sTry a synonym or a broader word. There are %d tools, and these words are common in their names: %s.",
		opening, len(names), strings.Join(common[:min(most, len(common))], ", "))
}
