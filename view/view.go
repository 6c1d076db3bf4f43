// Package view shows what happened in a conversation, as a web page or as text: the
// messages, each call with its input, result and time, child agents, and for each turn
// the tokens, what the cache served, and why it missed.
//
//	conv, err := tooluse.Load(ctx, store, id)
//	...
//	err = view.Page(w, conv)
//
// The command "tooluse view" does this for files. The page and the text show everything in
// the conversation, including its system prompt and its errors, so they are for the program's
// developers and not for its users. The guide is docs/debugging.md.
package view

import (
	"io"
	"time"

	"github.com/tooluse/tooluse"
)

// Page writes conv as one HTML page. It is short for [Of] and [Timeline.WriteHTML].
func Page(w io.Writer, conv *tooluse.Conversation) error { return Of(conv).WriteHTML(w) }

// A Timeline is a snapshot of a conversation that can be written as HTML or as text.
// [Of] and [OfMessages] make one.
type Timeline struct {
	// Title is the heading, which you may change. [Of] sets it to the conversation's id.
	Title string

	story story
}

// A story is what is shown of a conversation, or of a child's. The strings in it and in
// its parts are as they came: each writer makes them safe for its own medium.
type story struct {
	State string
	Usage tooluse.Usage
	// Setup has the system prompt and the tools.
	Setup []part
	Notes []note
	Steps []*step
}

// A step is input, a reply, or a turn that left no reply.
type step struct {
	Role string
	// Number counts the model's steps from 1, and is 0 for the others.
	Number int
	Time   time.Time
	Record *tooluse.TurnRecord
	Missed bool // the cache
	Notes  []note
	Parts  []part
}

// A note is the viewer's own remark. Its Level is a class in the page.
type note struct{ Level, Text string }

const (
	levelInfo    = "info"
	levelWarning = "warning"
	levelError   = "error"
)

// A part is a piece of content. Its Kind is a class in the page.
type part struct {
	Kind, Label, Text string
	Image             *picture
	Calls             []*call
}

const (
	kindProse  = "prose"
	kindCode   = "code"
	kindAside  = "aside" // folded until it is asked for
	kindSource = "source"
	kindImage  = "image"
	kindCalls  = "calls" // that were asked for together
)

// A picture has a known media type and sound base64.
type picture struct{ mediaType, base64 string }

type call struct {
	ID, Name string
	// Runner says who made or ran the call, unless that was the model and the host.
	Runner string
	State  string
	Input  []field
	Result []part
	Record *tooluse.CallRecord
	// From and To place the call in the time that its turn's calls took, from 0 to 1.
	From, To float64
	Child    *story
}

const (
	stateDone     = "done"
	stateFailed   = "failed"
	stateOpen     = "no result"
	statePending  = "needs approval"
	stateAwaiting = "awaits a result"
)

// A field is a member of a call's input.
type field struct{ Name, Value string }

func (s *step) note(level, text string) { s.Notes = append(s.Notes, note{level, text}) }

func (s *step) calls() (all []*call) {
	for _, p := range s.Parts {
		all = append(all, p.Calls...)
	}
	return all
}
