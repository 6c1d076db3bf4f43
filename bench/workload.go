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

// A workload is a conversation: turns of calls, and then the final answer.
type workload struct {
	name     string
	tools    int
	turns    int
	calls    int // in each turn
	deltas   int // the text before a turn's calls, in deltas whether or not it is streamed
	written  int // if not 0, the size of each input, which then writes a file
	mode     string
	streamed bool

	// The targets: how many times less than the better peer.
	lessTime, fewerBytes float64
}

var workloads = []workload{
	workload{name: "W1", tools: 10, turns: 1, calls: 1, mode: modeStat}.target(5, 6),
	longHistory("W2-50", 50, false).target(18, 40),
	longHistory("W2-50-streamed", 50, true).target(15, 30),
	longHistory(threadsWorkload, 200, false).target(40, 120),
	longStream("W3-256K", 256*kb).target(8, 20),
	longStream("W3-1M", 1024*kb).target(8, 20),
	workload{name: "W4", tools: 10, turns: 20, calls: 1, mode: modeView}.target(22, 40),
}

// threadsWorkload is also run with message threads on.
const threadsWorkload = "W2-200"

func longHistory(name string, turns int, streamed bool) workload {
	return workload{name: name, tools: 30, turns: turns, calls: 3, deltas: 20, mode: modeRead, streamed: streamed}
}

func longStream(name string, inputSize int) workload {
	return workload{name: name, tools: 10, turns: 1, calls: 1, deltas: 5000, written: inputSize, mode: modeWrite, streamed: true}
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
	wantRequests, wantCalls := conversations*(w.turns+1), conversations*w.turns*w.calls
	if requests != wantRequests || calls != wantCalls {
		return fmt.Errorf("got %d requests and %d calls, want %d and %d", requests, calls, wantRequests, wantCalls)
	}
	return nil
}
