package view_test

import (
	"errors"
	"flag"
	"html"
	"io"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"unicode"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/internal/sample"
	fake "github.com/tooluse/tooluse/toolusetest"
	"github.com/tooluse/tooluse/view"
)

var keepPage = flag.String("page", "", "keep the sample's page in this `file`, for make screenshot")

func TestThePageShowsTheSample(t *testing.T) {
	var out strings.Builder
	require.NoError(t, view.Page(&out, sample.Incident(t)))
	if *keepPage != "" {
		require.NoError(t, os.WriteFile(*keepPage, []byte(out.String()), 0o600))
	}
	wantInOrder(t, out.String(),
		"<h1>oncall/checkout-latency</h1>", "finished", "2026-12-01 09:14:02 UTC",
		`href="#turn-4" tabindex="-1" class="missed"`,
		"search_logs failed", "Cache miss: 12 min", "You help the engineer on call.", "5 tools",
		`id="turn-1"`, "plot_metric", "840 ms", "width:56.0%", `<img src="data:image/png;base64,`, "list_deploys", "width:20.7%", "search_logs", "width:100.0%",
		`id="turn-2"`, "child agent", "claude-haiku-5-5", "git_diff", "pool.MaxConns = 4",
		`id="turn-5"`, "7,024 in · 97% cached · 28 out",
	)
}

// unrulyTimelines has sample.Unruly in what only a plain history can hold, and in what only a run can.
func unrulyTimelines(t *testing.T) []*view.Timeline {
	var conv tooluse.Conversation
	require.NoError(t, conv.SetID(sample.Unruly))
	call := fake.Turn(fake.Call("fail", `{}`))
	runner := sample.NewRunner(t, tooluse.Config{Model: sample.Unruly, System: sample.Unruly}, []tooluse.Tool{sample.Slow("fail", 0, "", errors.New(sample.Unruly))},
		call.WithHeader("Request-Id", "<script>"), fake.Say("a").Stop(sample.Unruly), fake.Error(403, "permission_error", sample.Unruly))
	for range 2 {
		_, _ = runner.Run(t.Context(), &conv, tooluse.Text(sample.Unruly))
	}
	require.Len(t, conv.TurnRecords(), 3)
	return []*view.Timeline{ofJSON(t, sample.UnrulyMessages()), view.Of(&conv)}
}

func isControl(r rune) bool {
	return r != '\n' && r != '\t' && (unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r))
}

func TestMarkupStaysTextAndControlsAreSpelledOut(t *testing.T) {
	const spelled = `<script>window.ran=1</script><img src=http://127.0.0.1:1/x onerror="window.ran=1">\x1b[2J\x1b]0;title\a\r\u009b\u202eflip`
	for _, timeline := range unrulyTimelines(t) {
		page := asHTML(t, timeline)
		assert.NotContains(t, page, "<script")
		assert.NotContains(t, page, "<img")
		assert.NotRegexp(t, `url\(|@import|ZgotmplZ`, page)
		for _, link := range regexp.MustCompile(`(?:href|src)="([^"]*)"`).FindAllStringSubmatch(page, -1) {
			assert.Regexp(t, `^(#turn-\d+|data:,)$`, link[1])
		}
		var full strings.Builder
		require.NoError(t, timeline.WriteText(&full, view.TextOptions{Full: true}))
		for _, shown := range []string{html.UnescapeString(page), asText(t, timeline), full.String()} {
			assert.Equal(t, -1, strings.IndexFunc(shown, isControl))
			assert.Greater(t, strings.Count(shown, spelled), 5)
		}
	}
}

func TestTheErrorThatEndedTheRunHeadsTheFindings(t *testing.T) {
	wantInOrder(t, asHTML(t, view.Of(sample.Long(t, 201))), "Worth a look", "Turn 201</a> The run ended", "Turn 200</a> Cache miss", "<main>")
}

type brokenWriter struct{}

func (brokenWriter) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestAFailedWriteIsReported(t *testing.T) {
	empty := view.Of(new(tooluse.Conversation))
	assert.Contains(t, asHTML(t, empty), "The conversation is empty.")
	assert.ErrorIs(t, empty.WriteHTML(brokenWriter{}), io.ErrClosedPipe)
	assert.ErrorIs(t, empty.WriteText(brokenWriter{}, view.TextOptions{}), io.ErrClosedPipe)
}

func TestThePagesCostGrowsInStepWithTheTurns(t *testing.T) {
	bytesPerTurn := func(turns int) float64 {
		conv := sample.Long(t, turns)
		require.NoError(t, view.Page(io.Discard, new(tooluse.Conversation))) // parses the template
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		require.NoError(t, view.Page(io.Discard, conv))
		runtime.ReadMemStats(&after)
		return float64(after.TotalAlloc-before.TotalAlloc) / float64(turns)
	}
	assert.Less(t, bytesPerTurn(1000), 1.5*bytesPerTurn(100))
}

func BenchmarkPageOf1000Turns(b *testing.B) {
	conv := sample.Long(b, 1000)
	for b.Loop() {
		require.NoError(b, view.Page(io.Discard, conv))
	}
	b.ReportMetric(float64(len(asHTML(b, view.Of(conv)))), "page-bytes")
}
