package largeresult_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/tools/largeresult"
	"github.com/tooluse/tooluse/toolusetest"
)

// A desk is one conversation's use of a Keeper.
type desk struct {
	t            *testing.T
	keeper       *largeresult.Keeper
	conversation string
}

func newDesk(t *testing.T, cfg largeresult.Config) desk {
	keeper, err := largeresult.New(cfg)
	require.NoError(t, err)
	return desk{t, keeper, "first"}
}

func (d desk) pass(call tooluse.Call, result tooluse.Result, err error) (tooluse.Result, error) {
	call.ConversationID = d.conversation
	return d.keeper.Middleware(func(context.Context, tooluse.Call) (tooluse.Result, error) { return result, err })(d.t.Context(), call)
}

func textResult(text string) tooluse.Result {
	return tooluse.Result{Content: []tooluse.Block{tooluse.Text(text)}}
}

var idPattern = regexp.MustCompile(`with id "(\w+)"`)

func idIn(t *testing.T, preview string) string {
	found := idPattern.FindStringSubmatch(preview)
	require.NotNil(t, found, "%.200s", preview)
	return found[1]
}

func (d desk) keep(text string) (id string) {
	result, _ := d.pass(tooluse.Call{}, textResult(text), nil)
	return idIn(d.t, result.Text())
}

// read takes further members of the input, and starts an error with "error: ".
func (d desk) read(id, members string) string {
	input := json.RawMessage(fmt.Sprintf(`{"id":%q%s}`, id, members))
	result, err := d.keeper.Execute(d.t.Context(), tooluse.Call{ConversationID: d.conversation, Input: input})
	if err != nil {
		return "error: " + err.Error()
	}
	return result.Text()
}

var nextOffset = regexp.MustCompile(`(?:give|with) offset (\d+)\.\]`)

// pages follows each page's advice.
func (d desk) pages(id, members string) (pages []string) {
	for next := []string{"", "0"}; next != nil; next = nextOffset.FindStringSubmatch(pages[len(pages)-1]) {
		pages = append(pages, d.read(id, members+`,"offset":`+next[1]))
	}
	return pages
}

func (d desk) whole(id string) string {
	var text strings.Builder
	for _, page := range d.pages(id, "") {
		_, body, _ := strings.Cut(page, "\n")
		text.WriteString(body)
	}
	return text.String()
}

func rows(n int, between string) string {
	var all []string
	for i := range n {
		all = append(all, fmt.Sprintf(`{"row":%d,"name":"größe 日本"}`, i))
	}
	return strings.Join(all, between)
}

func TestTheModelFindsWhatWasInTheMiddle(t *testing.T) {
	d := newDesk(t, largeresult.Config{})
	query := tooluse.Func("query", "Returns rows.", func(context.Context, struct{}) (string, error) { return rows(20_000, "\n"), nil })
	tools, err := tooluse.NewRegistry(query, d.keeper)
	require.NoError(t, err)
	server := toolusetest.Start(t)
	server.Respond(func(r toolusetest.Request) toolusetest.Reply {
		switch len(r.Messages) {
		case 1:
			return toolusetest.Turn(toolusetest.Call("query", `{}`))
		case 3:
			preview := r.Results()[0].Text
			assert.Less(t, len(preview), 11_000)
			assert.Regexp(t, `(?s)20000 lines.*"row":0,.*left out.*"row":19999,`, preview)
			return toolusetest.Turn(toolusetest.Call("read_result", fmt.Sprintf(`{"id":%q,"pattern":":12345,"}`, idIn(t, preview))))
		}
		return toolusetest.Say(r.Results()[0].Text)
	})
	tools = tools.With(tooluse.ExecConfig{Middleware: []tooluse.Middleware{d.keeper.Middleware}})
	runner, err := tooluse.NewRunner(server.Client(), tools, tooluse.Config{Model: "claude-opus-5-5"})
	require.NoError(t, err)
	out, err := runner.Run(t.Context(), nil, tooluse.Text("Find row 12345."))
	require.NoError(t, err)
	assert.Equal(t, fmt.Sprintf(`line 12346, offset %d: {"row":12345,"name":"größe 日本"}`, len(rows(12_345, "\n"))+1), out.Text())
}

func TestPagesAddUpToTheWholeAndAreNeverLargeThemselves(t *testing.T) {
	d := newDesk(t, largeresult.Config{MaxResultBytes: 1000})
	for _, between := range []string{"\n", "\r\n", ","} {
		text := rows(1000, between)
		id := d.keep(text)
		assert.Equal(t, text, d.whole(id))

		pages := d.pages(id, `,"pattern":"\"ROW\":\\d*7,","ignore_case":true`)
		found := regexp.MustCompile(`"row":\d*7,`).FindAllString(strings.Join(pages, ""), -1)
		assert.Len(t, slices.Compact(slices.Sorted(slices.Values(found))), 100)
		for _, page := range append(pages, d.pages(id, "")...) {
			assert.LessOrEqual(t, len(page), 1000)
			assert.NotContains(t, page, "\ufffd")
		}
	}
	id := d.keep(rows(1000, ","))
	assert.Len(t, d.pages(id, `,"pattern":"^."`), 1, "a line has one start")
	assert.Equal(t, "[Nothing matches.]", d.read(id, `,"pattern":"^.","offset":1`))
	assert.Regexp(t, `offset 6\.\]\n"row"$`, d.read(id, `,"offset":1,"length":5`))
	assert.Contains(t, d.read(id, `,"offset":99999999`), "past the end")
	assert.Contains(t, d.read(id, `,"pattern":"("`), "set literal")
}

func TestOnlyLargeTextIsTouched(t *testing.T) {
	d := newDesk(t, largeresult.Config{MaxResultBytes: 1000})
	small, large := textResult(strings.Repeat("a", 1000)), textResult(rows(100, "\n"))
	got, _ := d.pass(tooluse.Call{}, small, nil)
	assert.Equal(t, small, got)
	got, _ = d.pass(tooluse.Call{Caller: "code_execution_20260120"}, large, nil)
	assert.Equal(t, large, got)

	pdf := tooluse.Document("", []byte("%PDF-1.4"))
	mixed := tooluse.Result{IsError: true, EndRun: true, Content: []tooluse.Block{
		pdf, tooluse.SearchResult("https://example.com", "Page", rows(20, "\n")), tooluse.Document("Notes", []byte(rows(20, ","))), pdf,
	}}
	got, _ = d.pass(tooluse.Call{}, mixed, nil)
	assert.Equal(t, tooluse.Result{IsError: true, EndRun: true, Content: []tooluse.Block{pdf, tooluse.Text(got.Text()), pdf}}, got)
	assert.Equal(t, "[Page https://example.com]\n"+rows(20, "\n")+"\n[Notes]\n"+rows(20, ","), d.whole(idIn(t, got.Text())))
}

func TestALargeErrorIsKeptAndStaysTheSameError(t *testing.T) {
	d := newDesk(t, largeresult.Config{MaxResultBytes: 2000})
	cause := errors.New(rows(100, "\n"))
	result, err := d.pass(tooluse.Call{}, textResult(rows(200, "\n")), cause)
	require.ErrorIs(t, err, cause)
	assert.Less(t, len(result.Text()+err.Error()), 2000)
	assert.Equal(t, cause.Error(), d.whole(idIn(t, err.Error())))
	assert.Equal(t, rows(200, "\n"), d.whole(idIn(t, result.Text())))

	_, err = d.pass(tooluse.Call{}, tooluse.Result{}, tooluse.ErrApprovalNeeded)
	assert.Same(t, tooluse.ErrApprovalNeeded, err)
}

func TestWhatIsKeptIsBoundedAndBelongsToOneConversation(t *testing.T) {
	d := newDesk(t, largeresult.Config{MaxResultBytes: 1000, MaxConversationBytes: 4000, MaxTotalBytes: 6000})
	other := desk{t, d.keeper, "second"}
	text := func(letter string) string { return strings.Repeat(letter, 2000) }
	has := func(d desk, id string) bool { return !strings.Contains(d.read(id, ""), "no longer kept") }

	theirs, a, b := other.keep(text("t")), d.keep(text("a")), d.keep(text("b"))
	assert.False(t, has(d, theirs) || has(other, a))
	assert.True(t, has(d, a))
	c := d.keep(text("c"))
	assert.False(t, has(d, b), "it was the least recently used of its conversation")
	assert.True(t, has(other, theirs) && has(d, a) && has(d, c))

	other.keep(text("u"))
	assert.False(t, has(other, theirs), "it was the least recently used of all")
	d.keeper.Forget(d.conversation)
	assert.False(t, has(d, a) || has(d, c))

	result, _ := d.pass(tooluse.Call{}, textResult("a"+strings.Repeat("é", 5000)+"end"), nil)
	assert.Regexp(t, `(?s)Only the first 3999 bytes could be kept.*end$`, result.Text())
	assert.Len(t, d.whole(idIn(t, result.Text())), 3999)
}

func TestConversationsShareAKeeperAtOnce(t *testing.T) {
	keeper := newDesk(t, largeresult.Config{MaxResultBytes: 1000}).keeper
	var all sync.WaitGroup
	for i := range 20 {
		all.Go(func() {
			d, text := desk{t, keeper, fmt.Sprint(i)}, rows(100+i, "\n")
			assert.Equal(t, text, d.whole(d.keep(text)))
		})
	}
	all.Wait()
}

func TestNewNamesTheBadField(t *testing.T) {
	for want, cfg := range map[string]largeresult.Config{
		"MaxResultBytes is -1":  {MaxResultBytes: -1},
		"MaxTotalBytes is less": {MaxTotalBytes: 1 << 20, MaxConversationBytes: 2 << 20},
		"must be more than":     {MaxConversationBytes: -1},
	} {
		_, err := largeresult.New(cfg)
		assert.ErrorContains(t, err, want)
	}
}
