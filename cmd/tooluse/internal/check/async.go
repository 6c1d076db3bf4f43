package check

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// These scenarios are about calls that stay open while the model goes on.

const (
	askJob  = "Call start_job once. When its result has come, tell me what it is. It is a made-up word in a test. "
	running = `"status":"running"`
)

func jobTool(run func(context.Context, nothing) (string, error)) []tooluse.Tool {
	return []tooluse.Tool{tooluse.Func("start_job", "Starts a job, whose result comes later.", run, tooluse.Async())}
}

func async(t *trial) error { return resolveLate(t) }

func asyncInput(t *trial) error {
	return resolveLate(t, tellCodeWord+"Tell me the job's result, and repeat the code word.")
}

// resolveLate lets the model end its turn with a call open, and then sends the result with the input.
func resolveLate(t *trial, input ...string) error {
	t.tools = jobTool(func(context.Context, nothing) (string, error) { return "", tooluse.Later("The job is running.") })
	if _, err := t.ask(askJob + "Do not wait for it: end your turn."); !errors.Is(err, tooluse.ErrResultNeeded) {
		return cmp.Or(err, unshown("the model did not call the tool"))
	}
	for _, call := range t.conv.Waiting() {
		if err := t.conv.Resolve(call.ID, tooluse.TextResult(password)); err != nil {
			return err
		}
	}
	out, err := t.ask(input...)
	if errors.Is(err, tooluse.ErrResultNeeded) {
		return unshown("the model started the job again")
	}
	if err = cmp.Or(err, t.sent(running), has(out, password)); err != nil || len(input) == 0 {
		return err
	}
	return has(out, codeWord)
}

func asyncWait(t *trial) error {
	// The job ends once the model has replied to the news that it runs, or when that news cannot be sent.
	seen := make(chan struct{})
	release := sync.OnceFunc(func() { close(seen) })
	t.onReply = func(tooluse.Reply) {
		if len(t.replies) > 1 {
			release()
		}
	}
	t.tools = jobTool(func(ctx context.Context, _ nothing) (string, error) {
		select {
		case <-seen:
		case <-ctx.Done():
		case <-time.After(30 * time.Second):
		}
		time.Sleep(time.Second / 4) // so that the wait has begun
		return password, nil
	})
	if err := cmp.Or(t.expect(askJob+"Use the wait tool until then.", password), t.sent(running)); err != nil {
		return err
	}
	if !slices.ContainsFunc(t.calls(), func(c tooluse.Call) bool { return c.Name == "wait" }) {
		return unshown("the model did not call the wait tool")
	}
	return nil
}
