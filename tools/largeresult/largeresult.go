// Package largeresult keeps a tool's large result whole, shows the model a preview,
// and lets it read or search the rest. Without it, the middle of such a result is
// cut out and gone.
//
// A [Keeper] is both the middleware that keeps results and the tool that reads them:
//
//	keeper, err := largeresult.New(largeresult.Config{})
//	tools, err := tooluse.NewRegistry(query, keeper)
//	tools = tools.Configure(func(c *tooluse.ExecConfig) {
//		c.Middleware = append(c.Middleware, keeper.Middleware)
//	})
//
// Results are kept in this process's memory, within bounds, and only their own
// conversation can read them.
package largeresult

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tooluse/tooluse"
)

// Config configures a Keeper. The zero value is ready.
type Config struct {
	// MaxResultBytes is the size of the largest text that the model gets whole. The
	// default is 100,000, and the least is 1,000. It must not be above
	// [tooluse.ExecConfig.MaxResultBytes], or results in between are still cut.
	MaxResultBytes int

	// MaxConversationBytes bounds what is kept for one conversation. The results
	// that were read least recently make room, and of one that is larger than this
	// only the start is kept. The default is 32 MiB, or MaxTotalBytes if that is less.
	MaxConversationBytes int

	// MaxTotalBytes bounds, in the same way, what is kept for all conversations.
	// The default is 256 MiB, or MaxConversationBytes if that is more.
	MaxTotalBytes int
}

// toolName is that of the tool that reads results.
const toolName = "read_result"

// A Keeper keeps large results through [Keeper.Middleware], and is also the tool
// "read_result", with which the model reads them. It is safe for concurrent use,
// and needs no closing.
type Keeper struct {
	threshold int
	// previewBytes and pageBytes leave room under threshold for the notes.
	previewBytes, pageBytes int
	shelf                   *shelf
	reader                  tooluse.Tool
}

// New checks cfg and returns a Keeper.
func New(cfg Config) (*Keeper, error) {
	threshold := cmp.Or(cfg.MaxResultBytes, 100_000)
	total := cmp.Or(cfg.MaxTotalBytes, max(256<<20, cfg.MaxConversationBytes))
	each := cmp.Or(cfg.MaxConversationBytes, min(32<<20, total))
	switch {
	case threshold < 1000:
		return nil, fmt.Errorf("largeresult: MaxResultBytes is %d, and the least is 1,000", threshold)
	case total < each:
		return nil, errors.New("largeresult: MaxTotalBytes is less than MaxConversationBytes")
	case each <= threshold:
		return nil, errors.New("largeresult: MaxConversationBytes and MaxTotalBytes must be more than MaxResultBytes")
	}
	k := &Keeper{
		threshold: threshold, previewBytes: min(10_000, threshold/2), pageBytes: min(30_000, threshold-300),
		shelf: &shelf{maxEach: each, maxTotal: total},
	}
	const description = "Reads or searches a result that was too large to show whole. " +
		"Use it when a result says that it is a preview, with the id that it gives. " +
		"It returns a page of the text, or with a pattern the places that match."
	k.reader = tooluse.Func(toolName, description, k.read, tooluse.ReadOnly())
	return k, nil
}

// Definition declares the tool.
func (k *Keeper) Definition() tooluse.Definition { return k.reader.Definition() }

type conversationKey struct{}

// Execute reads or searches a result that is kept for call.ConversationID.
func (k *Keeper) Execute(ctx context.Context, call tooluse.Call) (tooluse.Result, error) {
	return k.reader.Execute(context.WithValue(ctx, conversationKey{}, call.ConversationID), call)
}

// Forget drops what is kept for a conversation, as when its user deletes it.
func (k *Keeper) Forget(conversationID string) { k.shelf.forget(conversationID) }
