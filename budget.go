package tooluse

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	"github.com/tooluse/tooluse/internal/history"
	"github.com/tooluse/tooluse/internal/state"
)

// A Budget limits a run; a zero is no limit. The counts carry across steps and
// pauses for approval. All start again with new input, and each after its error.
type Budget struct {
	// Tokens limits [Usage.TotalTokens], and Cost their price. Both are checked
	// between turns, so the last reply can go past them.
	Tokens int
	Cost   float64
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
	// ExtraInputTokens and ExtraOutputTokens are billed too, but the API leaves
	// them out of the counts above: compaction, advisors, and attempts that a
	// fallback model took over.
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

// Cost returns the price of u.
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

func (r *Runner) maxTurns() int { return cmp.Or(r.cfg.MaxTurns, 20) }

// spend counts a call, and returns why it may not run, or "".
func (b Budget) spend(p *state.Progress, call history.Call) string {
	if b.Repeats > 0 && p.Repeats <= b.Repeats {
		if digest := state.Digest("", call.Toolset, call.Name, call.Input); digest != p.LastCall {
			p.LastCall, p.Repeats = digest, 0
		}
		p.Repeats++
	}
	if b.Repeats > 0 && p.Repeats > b.Repeats {
		return "Not executed: the same call was made too many times in a row."
	}
	p.Calls++
	if b.Calls > 0 && p.Calls > b.Calls {
		return "Not executed: the limit on tool calls is reached."
	}
	return ""
}
