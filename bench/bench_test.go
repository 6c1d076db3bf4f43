package main

import (
	"bytes"
	"encoding/json"
	"image/png"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	if _, isChild := os.LookupEnv(jobVariable); isChild {
		main()
		return
	}
	os.Clearenv() // these tests run the peers in this process too
	m.Run()
}

func TestOursFinishesEveryWorkload(t *testing.T) {
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			c, err := newCell(t.Context(), ours, w)
			require.NoError(t, err)
			require.NoError(t, c.converse(t.Context()))
		})
	}
}

// The peers take seconds over the long workloads, so these are cut short.
func TestEveryLibrarySendsTheSameToolsAndMessages(t *testing.T) {
	for _, w := range workloads {
		w.turns, w.deltas, w.written = min(w.turns, 2), min(w.deltas, 20), min(w.written, 2*kb)
		w.messages = min(w.messages, 3)
		t.Run(w.name, func(t *testing.T) {
			want := lastRequest(t, ours, w)
			require.Len(t, want.Tools, w.tools)
			require.Len(t, want.Messages, w.messages*(2+2*w.turns)-1)
			require.Equal(t, want, lastRequest(t, sdk, w))
			require.Equal(t, want, lastRequest(t, fantasyName, w))
		})
	}
}

// A wireRequest leaves out the cache markers and the closed schemas of ours.
type wireRequest struct {
	Model     string
	MaxTokens int `json:"max_tokens"`
	Stream    bool
	Tools     []struct {
		Name, Description string
		InputSchema       struct {
			Required   []string
			Properties map[string]struct {
				Type, Description        string
				Pattern, Format, Default string
				Enum                     []string
				OneOf                    []struct{ Type string }
			}
		} `json:"input_schema"`
	}
	Messages []struct {
		Role    string
		Content []wireBlock
	}
}

type wireBlock struct {
	Type, Text, ID, Name string
	Input                toolInput
	ToolUseID            string `json:"tool_use_id"`
	IsError              bool   `json:"is_error"`
	Source               map[string]string
	Content              []wireBlock
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func lastRequest(t *testing.T, impl string, w workload) wireRequest {
	c, err := newCell(t.Context(), impl, w)
	require.NoError(t, err)
	var body bytes.Buffer
	c.client = &http.Client{Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
		body.Reset()
		req = req.Clone(req.Context())
		req.Body = io.NopCloser(io.TeeReader(req.Body, &body))
		return c.api.RoundTrip(req)
	})}
	c.agent, err = newAgent(t.Context(), impl, c.setup)
	require.NoError(t, err)
	require.NoError(t, c.converse(t.Context()))

	var request wireRequest
	require.NoError(t, json.Unmarshal(body.Bytes(), &request))
	for _, message := range request.Messages { // fantasy sends parallel results in the order in which they end
		if message.Role == "user" {
			slices.SortFunc(message.Content, func(a, b wireBlock) int { return strings.Compare(a.ToolUseID, b.ToolUseID) })
		}
	}
	return request
}

func TestAConversationThatSkipsWorkFails(t *testing.T) {
	w := longHistory("short", 2, true)
	require.NoError(t, w.checkAnswer(answer{text: finalText, deltas: 43}))
	require.Error(t, w.checkAnswer(answer{text: finalText, deltas: 42}))
	require.Error(t, w.checkAnswer(answer{deltas: 43}))

	c, err := newCell(t.Context(), ours, w)
	require.NoError(t, err)
	c.api.replies[1] = bytes.Replace(c.api.replies[1], []byte(toolName(3)), []byte("unknown"), 1)
	require.ErrorContains(t, c.converse(t.Context()), "got 3 requests and 5 calls, want 3 and 6")
}

func TestTheScreenshotIsARealPNGOf500KB(t *testing.T) {
	file, err := screenshot(seeded())
	require.NoError(t, err)
	require.InEpsilon(t, 500*kb, len(file), 0.01)
	_, err = png.Decode(bytes.NewReader(file))
	require.NoError(t, err)
}

func TestTheRatioIsToTheBetterPeer(t *testing.T) {
	var table strings.Builder
	writeSpeedTable(&table, []row{{workload: workload{name: "W"}.target(5, 6), costs: map[string]cost{
		ours:        {Seconds: 0.001, Allocated: 1e6},
		sdk:         {Seconds: 0.009, Allocated: 6e6},
		fantasyName: {Seconds: 0.004, Allocated: 8e6},
	}}})
	require.Contains(t, table.String(), "| W | 1.00 | 9.00 | 4.00 | 4.00× | 5×: **missed** | 1.00 | 6.00 | 8.00 | 6.00× | 6×: holds |")
}

func TestReportsComeFromFreshProcesses(t *testing.T) {
	for args, want := range map[string]string{
		"-workloads W1 -time 0":                              `\| W1 (\| [^|–]+ ){11}\|`,
		"-workloads W2-200 -impls ours,ours-threads -time 0": `fewer bytes \(target 50×: holds\)`,
		"-load -conversations 8 -turns 2":                    `(?s)\| ours [^\n]+\| 0 \| 0 \|\n\| sdk .+Live heap is`,
	} {
		t.Run(args, func(t *testing.T) {
			var out strings.Builder
			require.NoError(t, run(t.Context(), &out, strings.Fields("-runs 1 "+args)))
			require.Regexp(t, want, out.String())
		})
	}
}
