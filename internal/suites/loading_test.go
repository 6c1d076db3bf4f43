package suites

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/store"
)

// A catchUp brings a conversation up to date with its store.
type catchUp func(context.Context, tooluse.Store, *tooluse.Conversation) (*tooluse.Conversation, error)

func byRefresh(ctx context.Context, s tooluse.Store, conv *tooluse.Conversation) (*tooluse.Conversation, error) {
	return conv, conv.Refresh(ctx, s)
}

func byLoad(ctx context.Context, s tooluse.Store, conv *tooluse.Conversation) (*tooluse.Conversation, error) {
	return tooluse.Load(ctx, s, conv.ID())
}

// stepThrough stores a conversation of that many turns, each with a result of 4 KB. Two
// handles take the steps in turn, as two workers would, and catch up before each.
func stepThrough(t testing.TB, turns int, update catchUp) (*store.Memory, *tooluse.Conversation) {
	requests, records := 0, new(store.Memory)
	client := clientOn(t, func(*http.Request) (*http.Response, error) {
		if requests++; requests > turns {
			return jsonResponse([]byte(plainReply)), nil
		}
		return jsonResponse(fmt.Appendf(nil,
			`{"content":[{"type":"tool_use","id":"c%d","name":"t","input":{}}],"stop_reason":"tool_use"}`, requests)), nil
	})
	tool := returning("t", strings.Repeat("a <line> of the file, of forty bytes.  \n", 102))
	runner, err := tooluse.NewRunner(client, registryOf(t, tool), tooluse.Config{Model: newestModel, MaxTurns: turns + 1, Store: records})
	require.NoError(t, err)

	conv := new(tooluse.Conversation)
	require.NoError(t, conv.Add(tooluse.Text("go")))
	require.NoError(t, conv.Save(t.Context(), records))
	other, err := tooluse.Load(t.Context(), records, conv.ID())
	require.NoError(t, err)
	for !conv.Finished() {
		conv, other = other, conv
		conv, err = update(t.Context(), records, conv)
		require.NoError(t, err)
		_, err = runner.Step(t.Context(), conv)
		require.NoError(t, err)
	}
	require.Equal(t, turns+1, requests)
	return records, conv
}

func TestSteppingWithRefreshAllocatesTheSameForEachTurn(t *testing.T) {
	short, long := allocated(func() { stepThrough(t, 100, byRefresh) }), allocated(func() { stepThrough(t, 1000, byRefresh) })
	t.Logf("100 turns allocate %.1f MB, and 1,000 turns %.1f MB", short/1e6, long/1e6)
	require.Less(t, long/short, 11.0)
}

// BenchmarkStepping shows a steady cost for each turn if stepping is linear.
func BenchmarkStepping(b *testing.B) {
	for _, way := range []struct {
		name   string
		update catchUp
	}{{"Refresh", byRefresh}, {"Load", byLoad}} {
		for _, turns := range []int{100, 1000} {
			b.Run(fmt.Sprintf("%s/turns=%d", way.name, turns), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					stepThrough(b, turns, way.update)
				}
				b.ReportMetric(float64(b.Elapsed())/float64(b.N*turns), "ns/turn")
			})
		}
	}
}

func TestAStoreHoldsEachResultOnceAndALoadDoesNotCopyIt(t *testing.T) {
	records, conv := stepThrough(t, 100, byRefresh)
	all, err := records.Load(t.Context(), conv.ID())
	require.NoError(t, err)
	saved, err := conv.MarshalJSON()
	require.NoError(t, err)
	stored := float64(len(bytes.Join(all, nil)))
	t.Logf("the records take %.2f times the size of the JSON", stored/float64(len(saved)))
	require.Less(t, stored, 1.35*float64(len(saved)))

	require.Less(t, allocated(func() {
		_, err := tooluse.Load(t.Context(), records, conv.ID())
		require.NoError(t, err)
	}), 1.6*stored) // the store's own copy, and the index of the messages
}

// A lender returns the same memory from each Load, which it may change later.
type lender struct {
	tooluse.Store
	records [][]byte
}

func (l lender) Load(context.Context, string) ([][]byte, error) { return l.records, nil }

func TestALoadedConversationKeepsNoMemoryThatWasOnlyLent(t *testing.T) {
	records, conv := stepThrough(t, 2, byRefresh)
	all, err := records.Load(t.Context(), conv.ID())
	require.NoError(t, err)
	saved, err := conv.MarshalJSON()
	require.NoError(t, err)

	loaded, err := tooluse.Load(t.Context(), lender{records: all}, conv.ID())
	require.NoError(t, err)
	var restored tooluse.Conversation
	require.NoError(t, restored.UnmarshalJSON(saved))
	for _, data := range append(all, saved) {
		clear(data)
	}
	require.Equal(t, conv.Messages(), loaded.Messages())
	require.Equal(t, conv.Messages(), restored.Messages())
}

func TestRecordsWhoseChecksumsDoNotMatchAreCheckedInFull(t *testing.T) {
	records, conv := stepThrough(t, 2, byRefresh)
	all, err := records.Load(t.Context(), conv.ID())
	require.NoError(t, err)

	for i, record := range all {
		for at := len(record) - 1; at >= 0; at -= 7 {
			all[i] = bytes.Clone(record)
			all[i][at] = 0
			_, err := tooluse.Load(t.Context(), lender{records: all}, conv.ID())
			require.ErrorIs(t, err, tooluse.ErrDamaged, "byte %d of record %d", at, i)
		}
		var escaped, indented bytes.Buffer
		json.HTMLEscape(&escaped, record)
		require.NoError(t, json.Indent(&indented, escaped.Bytes(), "", " "))
		all[i] = indented.Bytes()
	}
	loaded, err := tooluse.Load(t.Context(), lender{records: all}, conv.ID())
	require.NoError(t, err)
	want, err := conv.MarshalJSON()
	require.NoError(t, err)
	got, err := loaded.MarshalJSON()
	require.NoError(t, err)
	require.Equal(t, string(want), string(got))
}
