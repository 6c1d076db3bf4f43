package largeresult

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tooluse/tooluse"
)

// Middleware is a [tooluse.Middleware]. It puts a preview in place of a large
// result's text, or of a large error's. Images and PDFs stay as they are. List it
// before any middleware that redacts results, so that it keeps the redacted text.
//
// A call that the model made from code, which has a [tooluse.Call.Caller], gets no
// preview, as the code would take that for the whole.
func (k *Keeper) Middleware(next tooluse.Handler) tooluse.Handler {
	return func(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
		result, err := next(ctx, call)
		if call.Caller != "" {
			return result, err
		}
		var message string
		if err != nil {
			message = fmt.Sprint(err) // which, unlike Error, survives a nil pointer
		}
		// A result and its error go to the model together.
		if len(message) > k.threshold/2 && len(message)+textBytes(result.Content) > k.threshold {
			message = k.keep(call.ConversationID, message, k.previewBytes/4)
			err = &shortened{message, err}
		}
		if len(message)+textBytes(result.Content) > k.threshold {
			result.Content = k.shorten(call.ConversationID, result.Content)
		}
		return result, err
	}
}

// A shortened error has a preview as its text.
type shortened struct {
	preview string
	whole   error
}

func (e *shortened) Error() string { return e.preview }
func (e *shortened) Unwrap() error { return e.whole }

func textBytes(blocks []tooluse.Block) (n int) {
	for _, b := range blocks {
		n += len(b.Text())
	}
	return n
}

// shorten keeps the text of all the blocks as one, and puts its preview where the first was.
func (k *Keeper) shorten(conversation string, blocks []tooluse.Block) []tooluse.Block {
	var texts []string
	var others []tooluse.Block
	first := 0
	for _, b := range blocks {
		text := b.Text()
		if text == "" {
			others = append(others, b)
			continue
		}
		if texts == nil {
			first = len(others)
		}
		texts = append(texts, heading(b)+text)
	}
	return slices.Insert(others, first, tooluse.Text(k.keep(conversation, strings.Join(texts, "\n"), k.previewBytes)))
}

// heading returns a line with the title and source of a document or a search result.
func heading(b tooluse.Block) string {
	if b.Type() == "text" {
		return ""
	}
	// A document's source is no string, and so is passed over.
	var labels struct{ Title, Source, Context string }
	_ = json.Unmarshal([]byte(b.String()), &labels)
	if line := strings.Join(strings.Fields(labels.Title+" "+labels.Source+" "+labels.Context), " "); line != "" {
		return "[" + line + "]\n"
	}
	return ""
}

// keep shelves text, and returns a preview of about size bytes from its two ends.
func (k *Keeper) keep(conversation, text string, size int) string {
	kept := text[:boundary(text, k.shelf.maxEach)]
	id := k.shelf.put(conversation, []byte(kept))
	head := boundary(text, size*3/4)
	tail := max(head, boundary(text, len(text)-size/4))
	lost := ""
	if len(kept) < len(text) {
		lost = fmt.Sprintf(" Only the first %d bytes could be kept.", len(kept))
	}
	return fmt.Sprintf("[This is a preview of %d bytes in %d lines. To read or search the rest, call %s with id %q.%s]\n%s\n[Bytes %d to %d are left out.]\n%s",
		len(text), strings.Count(strings.TrimSuffix(text, "\n"), "\n")+1, toolName, id, lost, text[:head], head, tail, text[tail:])
}

// boundary returns the last place between two characters that is not after at.
func boundary[T string | []byte](text T, at int) int {
	at = min(max(at, 0), len(text))
	for at > 0 && at < len(text) && !utf8.RuneStart(text[at]) {
		at--
	}
	return at
}
