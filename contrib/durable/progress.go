package durable

import (
	"context"
	"encoding/json"
	"iter"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/tooluse/tooluse"
)

// Progress is one event of a run.
type Progress struct {
	// Seq counts the run's events from 1.
	Seq int64
	// Event is a [tooluse.TextDelta], [tooluse.CallStart], [tooluse.Reply],
	// [tooluse.CallResult] or [tooluse.Retry]. Later releases may add more.
	Event tooluse.Event
}

// Follow gives a run's events with a Seq above after, and then new ones until the
// run is no longer [Running]. An error is the last item, and is never the run's
// own: [Client.Wait] has that.
//
// A worker that dies may take its latest events with it. The conversation
// is the full record.
func (c *Client) Follow(ctx context.Context, id string, after int64) iter.Seq2[Progress, error] {
	return func(yield func(Progress, error) bool) {
		for seen, polls := after, 0; ; polls++ {
			page, last, err := c.nextPage(ctx, id, seen)
			if err != nil {
				yield(Progress{}, err)
				return
			}
			for _, p := range page {
				if p.Event != nil && !yield(p, nil) {
					return
				}
				seen, polls = p.Seq, 0
			}
			if last {
				return
			}
			if len(page) < pageSize && !pause(ctx, polls) {
				yield(Progress{}, explainRun("following", id, ctx.Err()))
				return
			}
		}
	}
}

const pageSize = 100

func (c *Client) nextPage(ctx context.Context, id string, after int64) (page []Progress, last bool, err error) {
	err = retry(ctx, func() error {
		// The state is read first, so that no event of a stopped run is missed.
		status, err := c.Status(ctx, id)
		if err != nil {
			return err
		}
		rows, _ := c.pool.Query(ctx, `SELECT seq, data FROM tooluse.event WHERE key = $1 AND seq > $2 ORDER BY seq LIMIT $3`,
			keyOf(id), after, pageSize)
		page, err = pgx.CollectRows(rows, scanProgress)
		last = status.State != Running && len(page) < pageSize
		return explainRun("following", id, err)
	})
	return page, last, err
}

func scanProgress(row pgx.CollectableRow) (p Progress, err error) {
	var data []byte
	if err := row.Scan(&p.Seq, &data); err != nil {
		return p, err
	}
	var saved savedEvent
	err = json.Unmarshal(data, &saved)
	p.Event = saved.restore()
	return p, err
}

// A savedEvent has one of its fields set.
type savedEvent struct {
	Text      string             `json:"text,omitempty"`
	CallStart *tooluse.CallStart `json:"call_start,omitempty"`
	Reply     *savedReply        `json:"reply,omitempty"`
	Result    *savedResult       `json:"result,omitempty"`
	Retry     *savedRetry        `json:"retry,omitempty"`
}

type savedReply struct {
	tooluse.Reply
	Message     []tooluse.Block
	StopDetails json.RawMessage `json:",omitempty"`
}

type savedResult struct {
	Call   savedCall
	Result tooluse.Result
}

type savedRetry struct {
	Cause *savedError
	Wait  time.Duration
}

// restore returns nil for the event of a later release.
func (e savedEvent) restore() tooluse.Event {
	switch {
	case e.Text != "":
		return tooluse.TextDelta{Text: e.Text}
	case e.CallStart != nil:
		return *e.CallStart
	case e.Reply != nil:
		reply := e.Reply.Reply
		reply.Message, reply.StopDetails = replyOf(e.Reply.Message), e.Reply.StopDetails
		return reply
	case e.Result != nil:
		return tooluse.CallResult{Call: e.Result.Call.restore(), Result: e.Result.Result}
	case e.Retry != nil:
		return tooluse.Retry{Cause: e.Retry.Cause.restore(), Wait: e.Retry.Wait}
	}
	return nil
}

// A journal gathers a step's events between writes, and joins its text deltas.
type journal struct {
	mu      sync.Mutex
	text    strings.Builder
	events  []savedEvent
	written int64 // the Seq before that of events[0]
}

func (j *journal) add(event tooluse.Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	var saved savedEvent
	switch e := event.(type) {
	case tooluse.TextDelta:
		j.text.WriteString(e.Text)
		return
	case tooluse.CallStart:
		saved.CallStart = &e
	case tooluse.Reply:
		saved.Reply = &savedReply{e, e.Message.Content, e.StopDetails}
	case tooluse.CallResult:
		saved.Result = &savedResult{saveCall(e.Call), e.Result}
	case tooluse.Retry:
		saved.Retry = &savedRetry{saveError(e.Cause), e.Wait}
	default:
		return
	}
	j.endText()
	j.events = append(j.events, saved)
}

func (j *journal) endText() {
	if j.text.Len() > 0 {
		j.events = append(j.events, savedEvent{Text: j.text.String()})
		j.text.Reset()
	}
}

// unwritten returns the events that follow the one numbered after.
func (j *journal) unwritten() (after int64, events []savedEvent) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.endText()
	return j.written, j.events
}

func (j *journal) markWritten(n int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.written, j.events = j.written+int64(n), j.events[n:]
}

func (r *lockedRun) lastEvent(ctx context.Context) (seq int64, err error) {
	err = r.tx.QueryRow(ctx, `SELECT coalesce(max(seq), 0) FROM tooluse.event WHERE key = $1`, r.key).Scan(&seq)
	return seq, err
}

// addEvents is safe to repeat.
func (r *lockedRun) addEvents(ctx context.Context, after int64, events ...savedEvent) (err error) {
	if len(events) == 0 {
		return nil
	}
	encoded := make([][]byte, len(events))
	for i, e := range events {
		if encoded[i], err = json.Marshal(e); err != nil {
			return err
		}
	}
	_, err = r.tx.Exec(ctx, `
		INSERT INTO tooluse.event (key, seq, data)
		SELECT $1, $2 + n, data FROM unnest($3::bytea[]) WITH ORDINALITY AS e (data, n) ON CONFLICT DO NOTHING`,
		r.key, after, encoded)
	return err
}

// announceRetry tells followers that the step's text so far is void.
func (r *lockedRun) announceRetry(ctx context.Context, cause error, wait time.Duration) error {
	after, err := r.lastEvent(ctx)
	if err != nil {
		return err
	}
	return r.addEvents(ctx, after, savedEvent{Retry: &savedRetry{saveError(cause), wait}})
}
