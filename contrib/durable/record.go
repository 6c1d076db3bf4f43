package durable

import (
	"encoding/json"
	"strings"
)

// A record is the little that this package reads of a conversation's record, whose
// format is in docs/format.md. A record lists the calls whose progress has changed.
type record struct {
	ID         string       `json:"id"` // in the first record
	Calls      []recordCall `json:"calls"`
	Background []recordCall `json:"background"`
	Children   []struct {
		Call   string `json:"call"`
		Record record `json:"record"`
	} `json:"children"`
	// OnlyAnswers marks a record of decisions and results that was saved outside a run.
	OnlyAnswers bool `json:"only_answers"`

	unreadable bool
}

type recordCall struct {
	ID      string  `json:"id"`
	Started bool    `json:"started"`
	Later   bool    `json:"later"`
	Closed  bool    `json:"closed"`
	Result  present `json:"result"`
}

// present is set by any value.
type present bool

func (p *present) UnmarshalJSON([]byte) error {
	*p = true
	return nil
}

func readRecord(data []byte) (r record) {
	r.unreadable = json.Unmarshal(data, &r) != nil
	return r
}

// concernsCalls reports whether the loss of the record could lose a result or repeat a call.
func (r record) concernsCalls() bool {
	return r.unreadable || len(r.Calls)+len(r.Background)+len(r.Children) > 0
}

// A ledger is what the records that a step has stored say of its calls, by their whole ids.
type ledger map[string]callState

type callState int

const (
	notRunning callState = iota
	running              // if the step ended now, its outcome would be unknown
	delegated            // to a child agent, which any worker can take up
	answered
)

func (l ledger) note(prefix string, r record) {
	for _, calls := range [...][]recordCall{r.Calls, r.Background} {
		for _, c := range calls {
			switch id := prefix + c.ID; {
			case c.Closed || bool(c.Result):
				l[id] = answered
			case l[id] == delegated:
			case c.Started && !c.Later:
				l[id] = running
			default:
				l[id] = notRunning
			}
		}
	}
	l.delegate(prefix, r)
	for _, child := range r.Children {
		l.note(prefix+child.Call+".", child.Record)
	}
}

// delegate notes which calls are those of agents, which shows only once their children write.
func (l ledger) delegate(prefix string, r record) {
	for _, child := range r.Children {
		if l[prefix+child.Call] != answered {
			l[prefix+child.Call] = delegated
		}
		l.delegate(prefix+child.Call+".", child.Record)
	}
}

// busy reports whether a call is running.
func (l ledger) busy() bool { return l.has(running) }

// idle reports whether neither a call nor a child agent is running.
func (l ledger) idle() bool { return !l.has(running) && !l.has(delegated) }

func (l ledger) has(wanted callState) bool {
	for _, state := range l {
		if state == wanted {
			return true
		}
	}
	return false
}

// betweenCalls reports whether a call is a child agent's, and the child has no open call.
func (l ledger) betweenCalls(call string) bool {
	for id, state := range l {
		if state != answered && strings.HasPrefix(id, call+".") {
			return false
		}
	}
	return l[call] == delegated
}

func (r record) startsCall() bool {
	l := ledger{}
	l.note("", r)
	return l.busy()
}
