//go:build linux

package batch_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch"
	"github.com/tooluse/tooluse/store"
	fake "github.com/tooluse/tooluse/toolusetest"
)

var (
	conversations = flag.Int("conversations", 120, "how many conversations the program that is killed has")
	childURL      = flag.String("child.url", "", "be the program that is killed, on the fake at this URL")
	childDir      = flag.String("child.dir", "", "its folder")
	childStores   = flag.Bool("child.stores", false, "it keeps its conversations in a store")
)

func TestMain(m *testing.M) {
	if flag.Parse(); *childURL == "" {
		m.Run()
	} else if err := child(); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
}

// child runs every conversation to its end, and prints its peak memory.
func child() error {
	batcher, err := batch.New(batch.Config{
		API: tooluse.ClientConfig{APIKey: "dummy", BaseURL: *childURL, IgnoreEnv: true},
		Dir: filepath.Join(*childDir, "journal"), Gather: 200 * time.Millisecond, Poll: 50 * time.Millisecond, MaxRequests: *conversations / 3,
	})
	if err != nil {
		return err
	}
	defer batcher.Close()
	cfg := tooluse.Config{Model: model}
	if *childStores {
		if cfg.Store, err = store.OpenDir(filepath.Join(*childDir, "store")); err != nil {
			return err
		}
	}
	tools, err := tooluse.NewRegistry(tooluse.Func("upper", "Makes text upper case.",
		func(_ context.Context, in text) (string, error) { return strings.ToUpper(in.Text), nil }, tooluse.ReadOnly()))
	if err != nil {
		return err
	}
	runner, err := tooluse.NewRunner(batcher.Client(), tools, cfg)
	if err != nil {
		return err
	}
	var runs errgroup.Group
	for i := range *conversations {
		runs.Go(func() error { return converse(runner, cfg.Store, fmt.Sprint("question-", i)) })
	}
	err = runs.Wait()
	status, unread := os.ReadFile("/proc/self/status")
	fmt.Printf("%s", regexp.MustCompile(`VmHWM.*`).Find(status))
	return errors.Join(err, unread)
}

func converse(runner *tooluse.Runner, kept tooluse.Store, question string) error {
	ctx, conv, input := context.Background(), new(tooluse.Conversation), []tooluse.Block{tooluse.Text(question)}
	if kept != nil {
		switch stored, err := tooluse.Load(ctx, kept, question); {
		case errors.Is(err, tooluse.ErrNotFound):
			if err := conv.SetID(question); err != nil {
				return err
			}
		case err != nil:
			return err
		default:
			conv, input = stored, nil
		}
	}
	out, err := runner.Run(ctx, conv, input...)
	if err == nil && out.Text() != strings.ToUpper(question) {
		err = fmt.Errorf("%s was answered with %q", question, out.Text())
	}
	return err
}

func TestAKilledProgramPaysForNothingTwice(t *testing.T) {
	for name, stores := range map[string]bool{"journal": false, "store": true} {
		t.Run(name, func(t *testing.T) {
			server := fake.NewServer()
			defer server.Close()
			var paid sync.Map
			var total atomic.Int64
			server.Respond(func(req fake.Request) fake.Reply {
				_, twice := paid.LoadOrStore(fmt.Sprint(req.Messages[0].Text(), " at ", len(req.Messages)), true)
				assert.False(t, twice)
				total.Add(1)
				return twoTurns(req)
			})
			killer := newKiller(t, server.URL())
			args := []string{"-child.url", killer.url, "-child.dir", t.TempDir(), fmt.Sprint("-child.stores=", stores), fmt.Sprint("-conversations=", *conversations)}

			// It dies as a batch has been made, as results come, and as the second turn has been sent.
			for _, at := range []struct {
				suffix string
				nth    int
			}{{"POST /v1/messages/batches", 2}, {"/results", 3}, {"POST /v1/messages/batches", 2}} {
				output, err := killer.run(args, at.suffix, at.nth)
				require.ErrorContains(t, err, "killed", "%s", output)
			}
			output, err := killer.run(args, "never", 0)
			require.NoError(t, err, "%s", output)
			assert.EqualValues(t, 2**conversations, total.Load())
			assert.Empty(t, server.Refused())
			t.Logf("%d conversations, %d requests paid for, %s", *conversations, total.Load(), output)
		})
	}
}

// A killer is a proxy that kills the program after the server has dealt with a certain
// request, and before the program has the answer.
type killer struct {
	t   *testing.T
	url string

	mu     sync.Mutex
	cmd    *exec.Cmd
	suffix string
	left   int
}

func newKiller(t *testing.T, target string) *killer {
	k := &killer{t: t}
	to, err := url.Parse(target)
	require.NoError(t, err)
	proxy := httputil.NewSingleHostReverseProxy(to)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	proxy.ModifyResponse = func(resp *http.Response) error {
		k.mu.Lock()
		defer k.mu.Unlock()
		if strings.HasSuffix(resp.Request.Method+" "+resp.Request.URL.Path, k.suffix) {
			if k.left--; k.left == 0 {
				return k.cmd.Process.Kill()
			}
		}
		return nil
	}
	listener := httptest.NewServer(proxy)
	t.Cleanup(listener.Close)
	k.url = listener.URL
	return k
}

func (k *killer) run(args []string, suffix string, nth int) (string, error) {
	var output strings.Builder
	cmd := exec.CommandContext(k.t.Context(), os.Args[0], args...)
	cmd.Env, cmd.Stdout, cmd.Stderr = []string{}, &output, &output
	k.mu.Lock()
	k.cmd, k.suffix, k.left = cmd, suffix, nth
	err := cmd.Start()
	k.mu.Unlock()
	require.NoError(k.t, err)
	err = cmd.Wait()
	return output.String(), err
}
