package batch

import (
	"errors"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/tooluse/tooluse/batch/internal/api"
)

const (
	// clockSkew is how far this machine's clock may be ahead of the API's.
	clockSkew = 24 * time.Hour
	// A batch may be listed only a while after its upload, so the list is read several times.
	listings     = 3
	leastListGap = time.Second / 2
)

// resume takes up a job that no worker has.
func (b *Batcher) resume(endpoint *api.Endpoint, j *job) {
	if j.id != "" {
		b.follow(endpoint, j)
	} else if !b.trace(endpoint, j, nil) {
		b.requeue(b.dissolve(j))
	}
}

// trace deals with a job whose creation failed with cause, or had an unknown end, and so may
// have made a batch. It reports false if there is none, and else has seen the job to its end.
func (b *Batcher) trace(endpoint *api.Endpoint, j *job, cause error) bool {
	refusal, answered := errors.AsType[*api.Refusal](cause)
	answered = answered && refusal.Type != "" && refusal.Status != http.StatusGatewayTimeout
	id, err := b.find(endpoint, j, answered)
	switch status := api.Status(err); {
	case b.open.Err() != nil:
	case id != "":
		b.identify(j, id)
		b.follow(endpoint, j)
	case err == nil, answered: // with no list to go by, the API's own word stands
		return false
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed || errors.Is(err, api.ErrMalformed):
		b.abandon(j, lost("the answer to a batch's creation never came, and the batches cannot be listed: %v", err))
	default:
		b.suspend(j, during("looking for a batch whose creation had no answer", err))
	}
	return true
}

// find returns the id of the job's batch, or "" if it has none. The API cannot be asked for a
// batch by its content, and shows that only in the results. So each unknown batch of the right
// size is a suspect until it has ended.
func (b *Batcher) find(endpoint *api.Endpoint, j *job, answered bool) (string, error) {
	looks, gap := listings, max(b.cfg.poll, leastListGap)
	if answered { // the API has finished with the request
		looks, gap = 1, b.cfg.poll
	}
	seen, suspects := map[string]bool{}, map[string]bool{}
	for {
		if looks > 0 {
			looks--
			if err := b.persist("listing the batches", b.cfg.attempts, func() error { return b.listSuspects(endpoint, j, seen, suspects) }); err != nil {
				return "", err
			}
		}
		for id := range maps.Clone(suspects) {
			var known, ours bool
			err := b.persist("looking for a batch", 0, func() (err error) {
				known, ours, err = b.examine(endpoint, j, id)
				return err
			})
			switch {
			case ours:
				return id, nil
			case err != nil && api.Status(err) != http.StatusNotFound:
				return "", err
			case known || err != nil:
				delete(suspects, id)
			}
		}
		if looks == 0 && len(suspects) == 0 {
			return "", nil
		}
		if looks == 0 {
			gap = b.cfg.poll
		}
		if !sleep(b.open, gap) {
			return "", ErrClosed
		}
	}
}

func (b *Batcher) listSuspects(endpoint *api.Endpoint, j *job, seen, suspects map[string]bool) error {
	listed, err := endpoint.ListSince(b.open, j.began.Add(-clockSkew))
	for _, batch := range listed {
		if size := batch.Size(); !seen[batch.ID] && (size == j.size || size == 0) {
			seen[batch.ID], suspects[batch.ID] = true, true
		}
	}
	return err
}

// examine says whether a batch is the job's, or is known not to be.
func (b *Batcher) examine(endpoint *api.Endpoint, j *job, id string) (known, ours bool, err error) {
	b.mu.Lock()
	another := b.ours[id]
	b.mu.Unlock()
	if another {
		return true, false, nil
	}
	if batch, err := endpoint.Get(b.open, id); err != nil || !batch.Ended() {
		return false, false, err
	}
	err = endpoint.Results(b.open, id, func(r api.Result) bool {
		known, ours = true, strings.Contains(r.ID, j.tag)
		return false
	})
	if err == nil && !known {
		err = errIncomplete
	}
	return known, ours, err
}
