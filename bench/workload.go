package main

import (
	"fmt"
	"slices"
)

const (
	kb = 1 << 10

	// The sizes of a stream's pieces, in bytes.
	textDeltaSize  = 12
	inputDeltaSize = 20
)

// A workload is a conversation. Each user message gets turns of calls, and then the final answer.
type workload struct {
	name     string
	tools    int
	messages int // from the user
	turns    int // for each message
	calls    int // in each turn
	deltas   int // the text before a turn's calls, in deltas whether or not it is streamed
	written  int // if not 0, the size of each input, which then writes a file
	mode     string
	streamed bool
	// keeping, if set, is where ours keeps the conversation between messages. The peers use encoding/json.
	keeping keeping
	// constrained gives the tools [constrainedSchema].
	constrained bool

	// The targets: how many times less than the better peer.
	lessTime, fewerBytes float64
}

var workloads = []workload{
	workload{name: "W1", tools: 10, messages: 1, turns: 1, calls: 1, mode: modeStat}.target(10, 10),
	longHistory("W2-50", 50, false).target(18, 40),
	longHistory("W2-50-streamed", 50, true).target(15, 30),
	longHistory("W2-50-schemas", 50, false).withConstraints().target(15, 30),
	longHistory(threadsWorkload, 200, false).target(40, 120),
	longStream("W3-256K", 256*kb).target(8, 20),
	longStream("W3-1M", 1024*kb).target(8, 20),
	workload{name: "W4", tools: 10, messages: 1, turns: 20, calls: 1, mode: modeView}.target(22, 40),
	service("W5-store", inStore).target(10, 10),
	service("W5-refresh", refreshed).target(30, 30),
	service("W5-json", throughJSON).target(2, 4),
	service("W5-methods", byMethods).target(10, 10),
}

// threadsWorkload is also run with message threads on.
const threadsWorkload = "W2-200"

func longHistory(name string, turns int, streamed bool) workload {
	return workload{name: name, tools: 30, messages: 1, turns: turns, calls: 3, deltas: 20, mode: modeRead, streamed: streamed}
}

func longStream(name string, inputSize int) workload {
	return workload{name: name, tools: 10, messages: 1, turns: 1, calls: 1, deltas: 5000, written: inputSize, mode: modeWrite, streamed: true}
}

// service loads, runs and saves for each message, as a web service does.
func service(name string, k keeping) workload {
	w := longHistory(name, 1, false)
	w.messages, w.keeping = 50, k
	return w
}

func (w workload) withConstraints() workload {
	w.constrained = true
	return w
}

func loadWorkload(turns int) workload { return longHistory("load", turns, true) }

func (w workload) target(lessTime, fewerBytes float64) workload {
	w.lessTime, w.fewerBytes = lessTime, fewerBytes
	return w
}

func workloadNamed(name string) (workload, error) {
	i := slices.IndexFunc(workloads, func(w workload) bool { return w.name == name })
	if i < 0 {
		return workload{}, fmt.Errorf("no workload is named %q", name)
	}
	return workloads[i], nil
}

// checkAnswer reports whether one conversation ended as it should.
func (w workload) checkAnswer(got answer) error {
	deltas := 0
	if w.streamed {
		deltas = w.turns*w.deltas + len(finalText)/textDeltaSize
	}
	if got.text != finalText || got.deltas != deltas {
		return fmt.Errorf("got %q after %d text deltas, want %q after %d", got.text, got.deltas, finalText, deltas)
	}
	return nil
}

// checkCounts reports whether that many conversations did all their work.
func (w workload) checkCounts(conversations, requests, calls int) error {
	wantRequests, wantCalls := conversations*w.messages*(w.turns+1), conversations*w.messages*w.turns*w.calls
	if requests != wantRequests || calls != wantCalls {
		return fmt.Errorf("got %d requests and %d calls, want %d and %d", requests, calls, wantRequests, wantCalls)
	}
	return nil
}
