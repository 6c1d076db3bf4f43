package chat

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// A reader is dropped when it is both maxLag and the log's limit behind.
const maxLag = time.Minute

var errTooSlow = errors.New("chat: the page reads too slowly")

// An eventLog has a copy of a conversation, and the events of its run since. The run appends
// and never waits. The events are a linked list in which each reader holds its own place, so an
// event that the log has dropped is freed once every reader has passed it.
type eventLog struct {
	conv  *tooluse.Conversation
	limit int
	// writing is set while a reply streams, which a copy of the conversation would lack.
	writing bool

	mu         sync.Mutex
	saved      []byte
	head, tail *link
}

// A link is the place for one event. Its other fields but offset are set when filled is closed.
type link struct {
	offset int // the size of the events before it
	filled chan struct{}
	event  tooluse.Event
	err    error
	at     time.Time
	next   *link
}

func newEventLog(conv *tooluse.Conversation, limit int) *eventLog {
	l := &eventLog{conv: conv, limit: limit, tail: &link{filled: make(chan struct{})}}
	l.forget()
	return l
}

// forget puts a new copy of the conversation in the place of the events so far.
func (l *eventLog) forget() {
	saved, _ := l.conv.MarshalJSON() // which cannot fail
	l.mu.Lock()
	defer l.mu.Unlock()
	l.saved, l.head = saved, l.tail
}

// append must be called from the run's goroutine, so that the conversation matches the events.
func (l *eventLog) append(event tooluse.Event, err error) {
	last := l.tail
	last.event, last.err, last.at = event, err, time.Now()
	last.next = &link{offset: last.offset + sizeOf(event), filled: make(chan struct{})}
	l.mu.Lock()
	l.tail = last.next
	l.mu.Unlock()
	close(last.filled)

	switch event.(type) {
	case tooluse.TextDelta, tooluse.ThinkingDelta, tooluse.CallStart, tooluse.InputDelta:
		l.writing = true
	case tooluse.Reply, tooluse.Retry:
		l.writing = false
	case tooluse.CallRunning, tooluse.CallProgress, tooluse.CallResult, tooluse.ChildEvent:
	default:
		return // a reply may be in the conversation already, and yet to be reported
	}
	if !l.writing && l.tail.offset-l.head.offset > l.limit {
		l.forget()
	}
}

func (l *eventLog) follow(ctx context.Context) (saved []byte, events Events) {
	l.mu.Lock()
	defer l.mu.Unlock()
	place := l.head
	return l.saved, func(yield func(tooluse.Event, error) bool) {
		for ; ; place = place.next {
			select {
			case <-place.filled:
			case <-ctx.Done():
				yield(nil, ctx.Err())
				return
			}
			if l.tooFarBehind(place) {
				yield(nil, errTooSlow)
				return
			}
			if _, done := place.event.(tooluse.Done); !yield(place.event, place.err) || done {
				return
			}
		}
	}
}

func (l *eventLog) tooFarBehind(place *link) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.head.offset-place.offset > l.limit && time.Since(place.at) > maxLag
}

// sizeOf estimates the memory that an event holds in the log.
func sizeOf(event tooluse.Event) int {
	size := 256
	var blocks []tooluse.Block
	switch e := event.(type) {
	case tooluse.TextDelta:
		size += len(e.Text)
	case tooluse.ThinkingDelta:
		size += len(e.Text)
	case tooluse.InputDelta:
		size += len(e.JSON)
	case tooluse.CallProgress:
		size += len(e.Text)
	case tooluse.ChildEvent:
		size = sizeOf(e.Event)
	case tooluse.Reply:
		blocks = e.Message.Content
	case tooluse.CallResult:
		blocks, size = e.Result.Content, size+len(e.Result.Data)
	}
	for _, b := range blocks {
		size += len(b.String())
	}
	return size
}
