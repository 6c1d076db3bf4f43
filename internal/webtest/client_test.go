package webtest_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"image"
	"image/png"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/chat"
	"github.com/tooluse/tooluse/store"
	"github.com/tooluse/tooluse/tools/server"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestTheRealClientDrivesTheHandler(t *testing.T) {
	needNode(t)
	for _, c := range []struct {
		name, pkg       string
		version, replay int
	}{
		{"version 7", "ai", 7, 0},
		{"version 7 without a replay buffer", "ai", 7, 1},
		{"version 6", "ai6", 6, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			url := startService(t, chat.Config{ClientVersion: c.version, MaxReplayBytes: c.replay})
			runScript(t, "client.mjs", "URL="+url, "PACKAGE="+c.pkg, "VERSION="+strconv.Itoa(c.version))
		})
	}
}

type named struct {
	Name string `json:"name,omitempty"`
}

// startService serves chats at /api/chat. The script plays the model and the webhook:
//
//	POST /script          sets the model's next replies
//	POST /open/{gate}     lets a call to the tool "gate" return
//	POST /resolve?chat=&call=
//	GET  /request         gives the model's last request
func startService(t *testing.T, cfg chat.Config) string {
	api := fake.NewServer()
	t.Cleanup(api.Close)
	var gates sync.Map
	gate := func(name string) chan struct{} {
		opened, _ := gates.LoadOrStore(name, make(chan struct{}))
		return opened.(chan struct{})
	}
	tool := func(name string, f func(context.Context, named) (tooluse.Result, error), opts ...tooluse.ToolOption) tooluse.Tool {
		return tooluse.Func(name, "A tool.", f, opts...)
	}
	say := func(text string) func(context.Context, named) (tooluse.Result, error) {
		return func(context.Context, named) (tooluse.Result, error) {
			return tooluse.TextResult(text), nil
		}
	}
	later := func(context.Context, named) (tooluse.Result, error) { return tooluse.Result{}, tooluse.Later("asked") }
	tools := []tooluse.Tool{
		tool("weather", say(`{"celsius":21}`)),
		tool("odd", say(`{"__proto__":{"a":1}}`)),
		tool("pay", say("paid"), tooluse.NeedsApproval()),
		tool("migrate", say("migrated"), tooluse.NeedsApproval(), tooluse.Serial()),
		tool("locate", later), tool("export", later), tool("ship", later, tooluse.NeedsApproval()),
		tool("camera", later, tooluse.NeedsApproval()), tool("render", later, tooluse.Async()), tool("poll", later, tooluse.Async()),
		tool("broken", func(context.Context, named) (tooluse.Result, error) {
			return tooluse.Result{}, errors.New("secret-host refused")
		}),
		tool("draw", func(context.Context, named) (tooluse.Result, error) {
			var file bytes.Buffer
			err := png.Encode(&file, image.NewGray(image.Rect(0, 0, 2, 2)))
			return tooluse.Result{Content: []tooluse.Block{tooluse.Image(file.Bytes())}}, err
		}),
		tool("gate", func(ctx context.Context, in named) (tooluse.Result, error) {
			tooluse.Progress(ctx, "halfway")
			select {
			case <-gate(in.Name):
				return tooluse.Result{Content: []tooluse.Block{tooluse.Text("for the model")}, Data: json.RawMessage(`{"rows":3}`)}, nil
			case <-ctx.Done():
				return tooluse.Result{}, ctx.Err()
			}
		}),
	}
	newRunner := func(tools ...tooluse.Tool) *tooluse.Runner {
		registry, err := tooluse.NewRegistry(tools...)
		require.NoError(t, err)
		runner, err := tooluse.NewRunner(api.Client(), registry, tooluse.Config{Model: "claude-opus-5-5", MaxTurns: 4})
		require.NoError(t, err)
		return runner
	}
	child := newRunner(append(tools, tooluse.Agent("intern", "An agent.", newRunner(tools...)))...)
	search, err := server.WebSearch(server.WebSearchConfig{})
	require.NoError(t, err)
	runner := newRunner(append(tools, search, tooluse.Agent("helper", "An agent.", child))...)

	cfg.Store, cfg.BrowserTools, cfg.CiteFiles = new(store.Memory), []string{"locate", "camera", "poll"}, true
	cfg.Logger = slog.New(slog.DiscardHandler)
	cfg.Authorize = func(*http.Request) (string, *tooluse.Runner, error) { return "ann", runner, nil }
	chats, err := chat.New(cfg)
	require.NoError(t, err)

	mux := http.NewServeMux()
	mux.Handle("/api/chat", http.StripPrefix("/api/chat", chats))
	mux.Handle("/api/chat/", http.StripPrefix("/api/chat", chats))
	mux.HandleFunc("POST /script", func(_ http.ResponseWriter, r *http.Request) {
		var replies []scripted
		assert.NoError(t, json.NewDecoder(r.Body).Decode(&replies))
		var asked atomic.Int32
		api.Respond(func(fake.Request) fake.Reply {
			if n := int(asked.Add(1)); n <= len(replies) {
				return replies[n-1].reply()
			}
			return fake.Error(http.StatusForbidden, "permission_error", "the script is used up")
		})
	})
	mux.HandleFunc("POST /open/{gate}", func(_ http.ResponseWriter, r *http.Request) { close(gate(r.PathValue("gate"))) })
	mux.HandleFunc("POST /resolve", func(w http.ResponseWriter, r *http.Request) {
		result := tooluse.TextResult("from the webhook")
		if err := chats.Resolve(r.Context(), runner, chat.ConversationID("ann", r.FormValue("chat")), r.FormValue("call"), result); err != nil {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	})
	mux.HandleFunc("GET /request", func(w http.ResponseWriter, _ *http.Request) {
		requests := api.Requests()
		_, _ = w.Write(requests[len(requests)-1].Body)
	})
	service := httptest.NewServer(mux)
	t.Cleanup(func() {
		_ = chats.Shutdown(t.Context()) // which has ended, so runs that a failed test left are stopped
		service.Close()
		for _, r := range api.Refused() {
			t.Errorf("the API refused a request: %s", r.Refusal)
		}
	})
	return service.URL
}

// scripted is a reply of the model as the script writes it.
type scripted struct {
	Content             []json.RawMessage
	Stop                string
	Status, Drop, Stall int
}

func (s scripted) reply() fake.Reply {
	reply := fake.Reply{StopReason: s.Stop}
	for _, b := range s.Content {
		var block struct{ Thinking string }
		if _ = json.Unmarshal(b, &block); block.Thinking != "" {
			reply.Content = append(reply.Content, fake.Thinking(block.Thinking))
		} else {
			reply.Content = append(reply.Content, fake.Raw(string(b)))
		}
	}
	switch {
	case s.Status > 0:
		return fake.Error(s.Status, "permission_error", "secret-host refused")
	case s.Drop > 0:
		return reply.DropAfter(s.Drop)
	case s.Stall > 0:
		return reply.StallAfter(s.Stall)
	}
	return reply
}
