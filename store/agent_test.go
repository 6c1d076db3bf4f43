package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

// An agent is a process that runs conversation "a". It prints each step that it
// reaches, and is killed at one of them.
type agent struct {
	*store.Dir
	name string

	mu        sync.Mutex
	stepsLeft int
}

func (a *agent) step(what string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	fmt.Println(what)
	if a.stepsLeft--; a.stepsLeft != 0 {
		return
	}
	self, err := os.FindProcess(os.Getpid())
	if err == nil {
		err = self.Kill() // SIGKILL
	}
	if err == nil {
		time.Sleep(time.Minute)
	}
	panic(fmt.Sprint("the process outlived its kill: ", err))
}

func (a *agent) Append(ctx context.Context, id string, index int, record []byte) error {
	a.step("writing")
	defer a.step("written")
	return a.Dir.Append(ctx, id, index, record)
}

type job struct {
	Name string `json:"name"`
}

func (a *agent) work(_ context.Context, in job) (string, error) {
	a.step("began " + in.Name)
	a.step("ended " + in.Name)
	return resultOf(in.Name, a.name), nil
}

func resultOf(job, agent string) string { return job + " done by " + agent }

// runAgent takes its name, the fake's URL, and the step at which to die, or 0.
func runAgent(dir *store.Dir, args []string) (err error) {
	a := &agent{Dir: dir, name: args[0]}
	if a.stepsLeft, err = strconv.Atoi(args[2]); err != nil {
		return err
	}
	runner, err := a.newRunner(args[1])
	if err != nil {
		return err
	}
	conv, err := tooluse.Load(context.Background(), dir, "a")
	if errors.Is(err, tooluse.ErrNotFound) {
		conv = new(tooluse.Conversation)
		err = errors.Join(conv.SetID("a"), conv.Add(tooluse.Text("Do the jobs.")))
	}
	if err != nil {
		return err
	}
	for event, err := range runner.Stream(context.Background(), conv) {
		switch event := event.(type) {
		case tooluse.CallStart, tooluse.TextDelta:
			a.step("receiving")
		case tooluse.CallResult:
			a.step("announced " + event.Result.Text())
		case tooluse.Done:
			fmt.Println("answer " + event.Outcome.Text())
			return err
		}
	}
	return errors.New("the stream ended without Done")
}

func (a *agent) newRunner(url string) (*tooluse.Runner, error) {
	var tools []tooluse.Tool
	for _, tool := range []tooluse.Tool{
		tooluse.Func("charge", "Charges a card.", a.work),
		tooluse.Func("read", "Reads a row.", a.work, tooluse.ReadOnly()),
		tooluse.Func("put", "Sets a row.", a.work, tooluse.Idempotent()),
	} {
		serial := func(d *tooluse.Definition) { d.Name, d.Serial = d.Name+"_serial", true }
		tools = append(tools, tool, tooluse.With(tool, serial))
	}
	registry, err := tooluse.NewRegistry(tools...)
	if err != nil {
		return nil, err
	}
	client, err := tooluse.NewClient(tooluse.ClientConfig{APIKey: "dummy", BaseURL: url, IgnoreEnv: true})
	if err != nil {
		return nil, err
	}
	return tooluse.NewRunner(client, registry, tooluse.Config{Model: model, Store: a})
}
