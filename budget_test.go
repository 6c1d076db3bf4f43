package tooluse_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tooluse/tooluse"
	fake "github.com/tooluse/tooluse/toolusetest"
)

func TestEachBudgetHasItsErrorAndStartsAgain(t *testing.T) {
	for want, c := range map[error]struct {
		budget      tooluse.Budget
		turns, runs int
	}{
		tooluse.ErrTokenBudget: {tooluse.Budget{Tokens: 300}, 3, 6},
		tooluse.ErrCostBudget:  {tooluse.Budget{Cost: 0.0006, Prices: tooluse.Prices{Input: 3, Output: 15}}, 2, 4},
		tooluse.ErrCallBudget:  {tooluse.Budget{Calls: 3}, 2, 3},
		tooluse.ErrRepeating:   {tooluse.Budget{Repeats: 4}, 3, 4},
	} {
		for _, sumUp := range []bool{false, true} {
			t.Run(fmt.Sprint(want, sumUp), func(t *testing.T) {
				tool := counting("t")
				c.budget.SumUp = sumUp
				r := newRig(t, tooluse.Config{Budget: c.budget}, tool)
				r.Respond(func(req fake.Request) fake.Reply {
					if field(req, "tool_choice") == `{"type":"none"}` {
						return fake.Say("in sum")
					}
					reply := calls("t", "t")
					reply.Usage = fake.Usage{InputTokens: 100, OutputTokens: 10}
					return reply
				})
				for round, input := range [][]string{firstInput, nil} {
					out, err := r.run(input...)
					require.ErrorIs(t, err, want)
					assert.Equal(t, c.turns, out.ToolTurns)
					assert.Equal(t, (round+1)*c.runs, tool.count())
					assert.Equal(t, sumUp, out.Text() == "in sum")
				}
				r.goesOn()
			})
		}
	}
}

func TestABudgetCarriesAcrossAPause(t *testing.T) {
	r := newRig(t, tooluse.Config{Budget: tooluse.Budget{Calls: 1}}, counting("ask", tooluse.NeedsApproval()))
	r.Add(callsWithIDs("ask:a"), callsWithIDs("ask:b"))
	r.pauses(firstInput, "a")
	require.NoError(t, r.conv.Approve("a"))
	_, err := r.run()
	require.ErrorIs(t, err, tooluse.ErrCallBudget)
}
