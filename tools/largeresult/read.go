package largeresult

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/tooluse/tooluse/tools/internal/linematch"
)

// Places are bytes and not lines, as a large result is often one line of JSON.
type readInput struct {
	ID         string `json:"id" jsonschema:"The id that the preview gives"`
	Offset     int    `json:"offset,omitempty" jsonschema:"description=The byte at which to start reading or searching,minimum=0"`
	Length     int    `json:"length,omitempty" jsonschema:"description=The most bytes to read; a whole page by default,minimum=0"`
	Pattern    string `json:"pattern,omitempty" jsonschema:"A regular expression in RE2 syntax to search each line for. Leave it out to read"`
	Literal    bool   `json:"literal,omitempty" jsonschema:"Take the pattern as plain text"`
	IgnoreCase bool   `json:"ignore_case,omitempty" jsonschema:"Match capital and small letters alike"`
}

func (k *Keeper) read(ctx context.Context, in readInput) (string, error) {
	conversation, _ := ctx.Value(conversationKey{}).(string)
	text, ok := k.shelf.get(conversation, in.ID)
	switch {
	case !ok:
		return "", fmt.Errorf("this conversation has no result with the id %.40q. If the id is right, the result is no longer kept; "+
			"repeat the call that made it, if that is safe", in.ID)
	case in.Offset >= len(text):
		return "", fmt.Errorf("the offset is past the end; %d bytes are kept", len(text))
	case in.Pattern == "":
		return k.page(text, boundary(text, in.Offset), in.Length), nil
	}
	pattern, err := linematch.Compile(in.Pattern, in.Literal, in.IgnoreCase)
	if err != nil {
		return "", err
	}
	return k.search(text, boundary(text, in.Offset), pattern), nil
}

func (k *Keeper) page(text []byte, from, length int) string {
	const longestCharacter = 4
	if length <= 0 || length > k.pageBytes {
		length = k.pageBytes
	}
	to := boundary(text, from+max(length, longestCharacter))
	next := "This is the end"
	if to < len(text) {
		next = fmt.Sprintf("For more, give offset %d", to)
	}
	return fmt.Sprintf("[Bytes %d to %d of %d. %s.]\n%s", from, to, len(text), next, text[from:to])
}

// search shows each match with the text around it, but not again one that is in
// the text around another.
func (k *Keeper) search(text []byte, from int, pattern *linematch.Pattern) string {
	const before, after, maxShown = 100, 300, 100
	var out strings.Builder
	start := bytes.LastIndexByte(text[:from], '\n') + 1
	number, counted, shown := 1, 0, 0
	for found := range pattern.Lines(text[start:]) {
		offset := start + found.Start
		line, at := text[offset:start+found.End], found.Match-found.Start
		number, counted = number+bytes.Count(text[counted:offset], []byte("\n")), offset
		if offset+at < from {
			at = pattern.After(line, from-offset)
		}
		for at >= 0 {
			left, right := boundary(line, min(at-before, len(line)-before-after)), boundary(line, max(at, before)+after)
			entry := fmt.Sprintf("line %d, offset %d: %s\n", number, offset+left, line[left:right])
			if shown++; shown > maxShown || out.Len()+len(entry) > k.pageBytes {
				return fmt.Sprintf("%s[There are more matches. For them, search again with offset %d.]", &out, offset+at)
			}
			out.WriteString(entry)
			// A match that the excerpt may have cut short is shown again.
			if at = -1; right < len(line) {
				at = pattern.After(line, boundary(line, right-before))
			}
		}
	}
	if shown == 0 {
		return "[Nothing matches.]"
	}
	return strings.TrimSuffix(out.String(), "\n")
}
