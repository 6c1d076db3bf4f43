package storetest

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/toolusetest"
)

// checkRunner pauses a run for approval, and has two loaded copies try to finish it.
func checkRunner(s subject) {
	var payments atomic.Int32
	runner := s.newRunner(func(context.Context, struct{}) (string, error) {
		payments.Add(1)
		return "paid", nil
	})
	var conv tooluse.Conversation
	if _, err := runner.Run(s.Context(), &conv, tooluse.Text("Pay the bill.")); !errors.Is(err, tooluse.ErrApprovalNeeded) {
		s.Fatalf("the first run gave the error %v, want ErrApprovalNeeded", err)
	}

	first, second := s.conversation(conv.ID()), s.conversation(conv.ID())
	s.must(first.Approve("toolu_pay"))
	s.must(second.Approve("toolu_pay"))
	_, err := runner.Run(s.Context(), first)
	s.must(err)
	if _, err := runner.Run(s.Context(), second); !errors.Is(err, tooluse.ErrStale) {
		s.Errorf("the run of a stale copy gave the error %v, want ErrStale", err)
	}
	if n := payments.Load(); n != 1 {
		s.Errorf("the approved call ran %d times, want 1", n)
	}

	want, err := first.MarshalJSON()
	s.must(err)
	got, err := s.conversation(conv.ID()).MarshalJSON()
	s.must(err)
	if string(got) != string(want) {
		s.Errorf("the loaded conversation is\n%s\nwant\n%s", got, want)
	}
}

func (s subject) newRunner(pay func(context.Context, struct{}) (string, error)) *tooluse.Runner {
	server := toolusetest.Start(s.T,
		toolusetest.Turn(toolusetest.Thinking("It is due."), toolusetest.Call("pay", `{}`).WithID("toolu_pay")),
		toolusetest.Say("It is paid."),
	)
	tools, err := tooluse.NewRegistry(tooluse.Func("pay", "Pays the bill.", pay, tooluse.NeedsApproval()))
	s.must(err)
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5", Store: s.store})
	s.must(err)
	return runner
}

func (s subject) conversation(id string) *tooluse.Conversation {
	s.Helper()
	conv, err := tooluse.Load(s.Context(), s.store, id)
	s.must(err)
	return conv
}

func (s subject) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}
