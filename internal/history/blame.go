package history

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tooluse/tooluse/internal/block"
	"github.com/tooluse/tooluse/internal/rawjson"
)

var (
	blockPath = regexp.MustCompile(`messages\.(\d+)\.content\.(\d+)`)
	culprits  = regexp.MustCompile(`\b(image|pdf|document|search_result|tool_result)s?\b`)
)

// WithPlainResults returns the messages, for [Log.Rewrite], with the results that
// an error of the API points to reduced to text: the one at the error's path or,
// failing that, the content of the kinds it names in the messages from unseen on.
func (l *Log) WithPlainResults(unseen int, complaint string) []Message {
	plain := func(b rawjson.Value) rawjson.Value {
		if typ := block.Type(b); (typ == "image" || typ == "document") && block.TextOf(b) == "" {
			return block.Omitted(typ, "the API refused it")
		}
		return block.AsText(b)
	}
	messages := l.Messages()
	if i, j, ok := resultAt(messages, complaint); ok {
		messages[i].Blocks = slices.Clone(messages[i].Blocks)
		messages[i].Blocks[j] = mapResult(messages[i].Blocks[j], plain)
		return messages
	}
	named := map[string]bool{}
	for _, match := range culprits.FindAllStringSubmatch(strings.ToLower(complaint), -1) {
		named[strings.Replace(match[1], "pdf", "document", 1)] = true
	}
	for i := unseen; i < len(messages); i++ {
		messages[i].Blocks = block.Map(messages[i].Blocks, func(result rawjson.Value) rawjson.Value {
			return mapResult(result, func(b rawjson.Value) rawjson.Value {
				if named[block.Type(b)] || named["tool_result"] && len(named) == 1 {
					return plain(b)
				}
				return b
			})
		})
	}
	return messages
}

func resultAt(messages []Message, complaint string) (i, j int, ok bool) {
	match := blockPath.FindStringSubmatch(complaint)
	if match == nil {
		return 0, 0, false
	}
	i, _ = strconv.Atoi(match[1])
	j, _ = strconv.Atoi(match[2])
	return i, j, i < len(messages) && j < len(messages[i].Blocks) && block.IsResult(messages[i].Blocks[j])
}

// mapResult applies f to the content of b, if b is a result.
func mapResult(b rawjson.Value, f func(rawjson.Value) rawjson.Value) rawjson.Value {
	before := block.List(rawjson.Get(b, "content"))
	if after := block.Map(before, f); block.IsResult(b) && !slices.Equal(before, after) {
		return rawjson.Set(b, "content", rawjson.Array(after))
	}
	return b
}
