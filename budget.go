package tooluse

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"

	"github.com/tooluse/tooluse/internal/exchange"
	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/reply"
	"github.com/tooluse/tooluse/internal/state"
)

// A Budget limits the work on one input. A limit of zero is no limit. Tokens, Cost and Calls
// include those of child agents.
//
// The counts carry on across steps and pauses. They all start again when input is added
// between runs, and each starts again after its own error. So a Budget does not cap a whole
// conversation: for that, look at [Conversation.Usage].
type Budget struct {
	// Tokens limits [Usage.TotalTokens], and Cost their price. Both are checked
	// between turns, so the last reply can go past them.
	Tokens int
	Cost   float64
	// Prices are needed for Cost and for [Outcome.Cost]. The library has none built in.
	Prices Prices
	// Calls limits the calls that are run.
	Calls int
	// Repeats limits calls in a row with the same tool and input.
	Repeats int
	// SumUp gives the model one more turn, without tools, when a limit or
	// [Config.MaxTurns] is reached. The run still ends with that limit's error.
	SumUp bool
}

// Usage is what the API bills for. A sum of it includes what was reported by attempts
// that then failed or were cancelled.
type Usage struct {
	// InputTokens leaves out what was read from or written to the cache.
	InputTokens, OutputTokens         int
	CacheReadTokens, CacheWriteTokens int
	// ExtraInputTokens and ExtraOutputTokens are billed too, but the API leaves them out of
	// the counts above. They are for compaction, advisors, and attempts that the API's own
	// fallback took over.
	ExtraInputTokens, ExtraOutputTokens int
	WebSearches                         int

	// ExtraCacheReadTokens and ExtraCacheWriteTokens are the parts of
	// ExtraInputTokens that were read from and written to the cache.
	ExtraCacheReadTokens, ExtraCacheWriteTokens int `json:",omitempty"`
	// HourCacheWriteTokens is the part of CacheWriteTokens and ExtraCacheWriteTokens
	// that is kept for an hour, at a higher price.
	HourCacheWriteTokens int `json:",omitempty"`
}

// TotalTokens adds up the tokens of every kind.
func (u Usage) TotalTokens() int {
	return u.InputTokens + u.OutputTokens + u.CacheReadTokens + u.CacheWriteTokens + u.ExtraInputTokens + u.ExtraOutputTokens
}

// Prices are per million tokens, in the currency of [Budget.Cost]. A cache price
// that is left at zero is taken to be that of Input.
type Prices struct {
	Input, Output, CacheRead, CacheWrite float64
	// WebSearch is per search.
	WebSearch float64
	// HourCacheWrite is for writes that are kept for an hour. If it is zero and
	// CacheWrite is not, it is twice Input, as the API charges, or CacheWrite if that is more.
	HourCacheWrite float64 `json:",omitempty"`
}

// Cost returns the price of u. Each kind of token has its own price, also within the extra
// tokens.
func (p Prices) Cost(u Usage) float64 {
	write, hourWrite := cmp.Or(p.CacheWrite, p.Input), cmp.Or(p.HourCacheWrite, p.Input)
	if p.HourCacheWrite == 0 && p.CacheWrite != 0 {
		hourWrite = max(p.CacheWrite, 2*p.Input)
	}
	perMillion := p.Input*float64(u.InputTokens+u.ExtraInputTokens-u.ExtraCacheReadTokens-u.ExtraCacheWriteTokens) +
		p.Output*float64(u.OutputTokens+u.ExtraOutputTokens) +
		cmp.Or(p.CacheRead, p.Input)*float64(u.CacheReadTokens+u.ExtraCacheReadTokens) +
		write*float64(u.CacheWriteTokens+u.ExtraCacheWriteTokens-u.HourCacheWriteTokens) + hourWrite*float64(u.HourCacheWriteTokens)
	return perMillion/1e6 + p.WebSearch*float64(u.WebSearches)
}

func (b Budget) checkCost() error {
	for _, n := range []float64{b.Cost, b.Prices.Input, b.Prices.Output, b.Prices.CacheRead, b.Prices.CacheWrite, b.Prices.HourCacheWrite, b.Prices.WebSearch} {
		if n < 0 || n > 1e15 || math.IsNaN(n) {
			return errors.New("it or a price is negative or out of range")
		}
	}
	if b.Cost > 0 && b.Prices == (Prices{}) {
		return errors.New("it needs Prices")
	}
	return nil
}

// Bounds on paused turns in a row, on turns that the output limit cut inside a call,
// and on replies that ignore a forced choice.
const (
	maxPauses = 10
	maxCuts   = 3
	maxMisses = 3
)

// reached returns the errors of the limits that p has reached, and p with those
// counts started again.
func (r *Runner) reached(p state.Progress) (state.Progress, error) {
	var errs []error
	b := r.cfg.Budget
	if b.Repeats > 0 && p.Repeats > b.Repeats {
		errs = append(errs, fmt.Errorf("%w: more than %d times in a row", ErrRepeating, b.Repeats))
		p.Repeats, p.LastCall = 0, ""
	}
	p, err := b.reached(p)
	if err != nil {
		errs = append(errs, err)
	}
	if p.Turns >= r.maxTurns() {
		errs = append(errs, fmt.Errorf("%w: MaxTurns is %d", ErrMaxTurns, r.maxTurns()))
		p.Turns, p.Pauses = 0, 0
	}
	if p.Pauses > maxPauses {
		errs = append(errs, fmt.Errorf("%w: the API paused the turn %d times in a row", ErrMaxTurns, p.Pauses))
		p.Pauses = 0
	}
	if p.Cuts >= maxCuts {
		errs = append(errs, fmt.Errorf("%w inside a call, %d turns in a row", ErrTruncated, p.Cuts))
		p.Cuts = 0
	}
	return p, errors.Join(errs...)
}

// reached is for the limits that child agents count towards.
func (b Budget) reached(p state.Progress) (state.Progress, error) {
	var errs []error
	if b.Calls > 0 && p.Calls > b.Calls {
		errs = append(errs, fmt.Errorf("%w: %d calls", ErrCallBudget, b.Calls))
		p.Calls = 0
	}
	if b.Tokens > 0 && p.Tokens >= b.Tokens {
		errs = append(errs, fmt.Errorf("%w: %d of %d", ErrTokenBudget, p.Tokens, b.Tokens))
		p.Tokens = 0
	}
	if b.Cost > 0 && p.Cost >= b.Cost {
		errs = append(errs, fmt.Errorf("%w: %g of %g", ErrCostBudget, p.Cost, b.Cost))
		p.Cost = 0
	}
	return p, errors.Join(errs...)
}

func (r *Runner) maxTurns() int { return cmp.Or(r.cfg.MaxTurns, 20) }

// repeats counts a call towards [Budget.Repeats], and reports whether it is one too many.
func (b Budget) repeats(p *state.Progress, call history.Call) bool {
	if b.Repeats > 0 && p.Repeats <= b.Repeats {
		if digest := state.Digest("", call.Toolset, call.Name, call.Input); digest != p.LastCall {
			p.LastCall, p.Repeats = digest, 0
		}
		p.Repeats++
	}
	return b.Repeats > 0 && p.Repeats > b.Repeats
}

// A ledger has what a run and its child agents have spent. They all write to it.
type ledger struct {
	mu      sync.Mutex
	usage   reply.Usage
	byModel map[string]Usage
	cost    float64

	// asking counts the children's requests under way, each of which is expected to cost as
	// much as the dearest so far. answered is closed when one of them ends.
	asking      int
	mostTokens  int
	highestCost float64
	answered    chan struct{}
}

func (l *ledger) add(model string, u reply.Usage, cost float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byModel == nil {
		l.byModel = map[string]Usage{}
	}
	sum := reply.Usage(l.byModel[model])
	sum.Add(u)
	l.usage.Add(u)
	l.byModel[model], l.cost = Usage(sum), l.cost+cost
	l.mostTokens, l.highestCost = max(l.mostTokens, Usage(u).TotalTokens()), max(l.highestCost, cost)
}

// close puts the sums into the Outcome, which a child that was abandoned cannot reach.
func (l *ledger) close(out *Outcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	out.Usage, out.UsageByModel, out.Cost, l.byModel = Usage(l.usage), l.byModel, l.cost, nil
}

// admit lets a child make a request once the budget has room for it beside those under way,
// so that many children together overrun it no more than one would. Call done afterwards.
func (l *ledger) admit(ctx context.Context, b Budget, spent func() state.Progress) (done func(), err error) {
	for {
		l.mu.Lock()
		p := spent()
		if _, err := b.reached(p); err != nil {
			l.mu.Unlock()
			return nil, err
		}
		p.Tokens, p.Cost = p.Tokens+l.asking*l.mostTokens, p.Cost+float64(l.asking)*l.highestCost
		if l.answered == nil {
			l.answered = make(chan struct{})
		}
		answered := l.answered
		if _, full := b.reached(p); full == nil {
			l.asking++
			l.mu.Unlock()
			return l.release, nil
		}
		l.mu.Unlock()
		select {
		case <-answered:
		case <-ctx.Done():
			return nil, exchange.Interrupted(ctx)
		}
	}
}

func (l *ledger) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.answered)
	l.asking, l.answered = l.asking-1, make(chan struct{})
}
