package durable

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// A Filter picks runs. A run must match each field that is set, so the zero Filter picks them all.
type Filter struct {
	// States has the states that a run may be in.
	States []State
	// Runner and Tenant are as in [Run]. An empty one matches every run.
	Runner, Tenant string
	// OlderThan is how long a run must have been in its state.
	OlderThan time.Duration
}

// A Listing is one run as [Client.List] gives it.
type Listing struct {
	ID, Runner, Tenant string
	// Started is when the run was started, and Changed when it entered its state.
	Started, Changed time.Time
	Status           Status
}

// List gives the runs that match f, in the order in which they were started. It reads
// them a page at a time, and holds no connection in between. An error is the last item.
func (c *Client) List(ctx context.Context, f Filter) iter.Seq2[Listing, error] {
	return func(yield func(Listing, error) bool) {
		for after := new(Listing); after != nil; {
			page, err := f.page(ctx, c.pool, after, "")
			if err != nil {
				yield(Listing{}, explain("listing runs", err))
				return
			}
			for _, run := range page {
				if !yield(run, nil) {
					return
				}
			}
			after = endOf(page)
		}
	}
}

// RetryAll takes up the runs that match f, as [Client.Add] does for one run when it has no
// input. It returns how many it took up, also after an error. f.States may have only [Failed]
// and [Cancelled]. If it is empty, it stands for Failed.
func (c *Client) RetryAll(ctx context.Context, f Filter) (int, error) {
	if len(f.States) == 0 {
		f.States = []State{Failed}
	}
	if slices.ContainsFunc(f.States, func(s State) bool { return s != Failed && s != Cancelled }) {
		return 0, errors.New("durable: only failed and cancelled runs can be retried")
	}
	n, err := c.each(ctx, f, func(tx pgx.Tx, id string) error {
		return c.locked(ctx, tx, id, func(r *lockedRun, _ inbox) error { return r.post(ctx, command{Kind: addCommand}) })
	})
	return n, explain("retrying runs", err)
}

// DeleteAll removes the runs that match f, with their conversations and events. It returns how
// many it removed, also after an error. f.States is required, so that no oversight removes
// every run. To remove one run, use [Store.Delete].
func (c *Client) DeleteAll(ctx context.Context, f Filter) (int, error) {
	if len(f.States) == 0 {
		return 0, errors.New("durable: deleting runs needs Filter.States")
	}
	n, err := c.each(ctx, f, func(tx pgx.Tx, id string) error { return records{tx}.Delete(ctx, id) })
	return n, explain("deleting runs", err)
}

// each calls change for the runs that match f once they are locked, in a transaction for each page.
func (c *Client) each(ctx context.Context, f Filter, change func(tx pgx.Tx, id string) error) (n int, err error) {
	for after := new(Listing); after != nil; {
		var page []Listing
		err := transact(ctx, c.pool, func(tx pgx.Tx) (err error) {
			page, err = f.page(ctx, tx, after, "FOR UPDATE")
			for i := 0; i < len(page) && err == nil; i++ {
				err = change(tx, page[i].ID)
			}
			return err
		})
		if err != nil {
			return n, err
		}
		n, after = n+len(page), endOf(page)
	}
	return n, nil
}

// endOf returns the run after which the next page begins, or nil if there is no other.
func endOf(page []Listing) *Listing {
	if len(page) < pageSize {
		return nil
	}
	return &page[len(page)-1]
}

func (f Filter) page(ctx context.Context, db querier, after *Listing, lock string) ([]Listing, error) {
	where := "(created_at, key) > (@created, @key)"
	for _, state := range f.States {
		if !slices.Contains([]State{Running, Paused, Finished, Failed, Cancelled}, state) {
			return nil, fmt.Errorf("the state %.40q is unknown", state)
		}
	}
	if len(f.States) > 0 {
		where += " AND state = ANY(@states)"
	}
	if f.Runner != "" {
		if err := checkRunnerName(f.Runner); err != nil {
			return nil, err
		}
		where += " AND runner = @runner"
	}
	if f.Tenant != "" {
		where += " AND tenant = @tenant"
	}
	if f.OlderThan < 0 {
		return nil, errors.New("Filter.OlderThan is negative")
	} else if f.OlderThan > 0 {
		where += " AND changed_at < now() - make_interval(secs => @age)"
	}
	rows, _ := db.Query(ctx, `
		SELECT id, runner, tenant, created_at, changed_at, state, outcome, held FROM tooluse.run
		WHERE `+where+` ORDER BY created_at, key LIMIT @limit `+lock, pgx.NamedArgs{
		"created": after.Started, "key": keyOf(after.ID), "states": convert(f.States, func(s State) string { return string(s) }),
		"runner": f.Runner, "tenant": []byte(f.Tenant), "age": f.OlderThan.Seconds(), "limit": pageSize,
	})
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (s Listing, err error) {
		var id, tenant, outcome, held []byte
		if err = row.Scan(&id, &s.Runner, &tenant, &s.Started, &s.Changed, &s.Status.State, &outcome, &held); err == nil {
			s.ID, s.Tenant = string(id), string(tenant)
			s.Status, err = decodeStatus(s.Status.State, outcome, held)
		}
		return s, err
	})
}
