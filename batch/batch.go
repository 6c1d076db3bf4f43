// Package batch runs tool loops on the Message Batches API, which costs half as much and
// takes up to a day for each turn.
//
// A [Batcher] has a Client for an ordinary Runner. Start every conversation at once, each
// on its own goroutine. Their requests are gathered into batches, and each run goes on when
// its reply has come:
//
//	batcher, err := batch.New(batch.Config{Dir: "journal"})
//	…
//	defer batcher.Close()
//	runner, err := tooluse.NewRunner(batcher.Client(), tools, config)
//
// With [Config.Dir], a program that is killed and started again pays for no request twice.
package batch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/batch/internal/api"
	"github.com/tooluse/tooluse/batch/internal/journal"
)

// Config configures a [Batcher]. The zero value reads the environment and keeps no journal.
type Config struct {
	// API has the key, the address, the headers and the HTTP client. Its limits apply to the
	// HTTP requests that create, poll and read a batch. They never limit a run's wait, so
	// use the run's context for that.
	//
	// MaxAttempts, by default 8, is how often creating a batch is tried. RetryFor, if it is
	// set, takes its place. Timeout, by default ten minutes, is how long the API may be
	// silent in one HTTP request. IdleTimeout is not used.
	API tooluse.ClientConfig

	// Gather is how long the first request of a batch waits for others to join it. The
	// default is two seconds.
	Gather time.Duration
	// Poll is how often the Batcher asks whether a batch has ended. The default is 30 seconds.
	Poll time.Duration
	// MaxRequests and MaxBytes limit one batch. The defaults are the API's limits, 100,000
	// and 256 MB. No reply comes before its whole batch has ended, so smaller batches give
	// their first replies sooner.
	MaxRequests, MaxBytes int

	// Dir is a folder for the journal, which records each batch and its replies. If an earlier
	// Batcher with this folder sent the same request, byte for byte, a run gets that reply and
	// nothing is sent. Give each job its own folder, and delete it when the job is done. Only
	// one Batcher can have it open.
	Dir string

	// OnProgress is called when the counts have changed. Its calls never overlap, and changes
	// that come during one are reported together in the next. It must not call [Batcher.Close].
	OnProgress func(Progress)
}

// These errors say why a run got no reply, when the cause is not a [tooluse.APIError]. The
// run's error matches [tooluse.ErrConnection] too, and its conversation can be run again.
var (
	// ErrClosed means that the Batcher was closed.
	ErrClosed = errors.New("batch: the Batcher is closed")
	// ErrCanceled means that someone else cancelled the batch. The request was not billed.
	ErrCanceled = errors.New("batch: the batch was cancelled")
	// ErrLost means that the request may have been billed, but its reply cannot be found.
	// Running the conversation again may pay for it a second time.
	ErrLost = errors.New("batch: the request may have been billed, but its reply is lost")
)

// The API's limits for one batch.
const (
	maxRequests = 100_000
	maxBytes    = 256_000_000
)

const (
	// forever stands for no timeout, which a Client cannot be given.
	forever = 100 * 365 * 24 * time.Hour
	// grace is how long Close waits for a batch to be created or cancelled.
	grace = 5 * time.Second
	// maxUploads bounds the batches that are being created at one time.
	maxUploads = 4
)

// A Batcher gathers requests into batches. It is safe for concurrent use.
type Batcher struct {
	cfg     settings
	client  *tooluse.Client
	http    *http.Client
	journal *journal.Journal

	// open ends at Close, and lingering a little later.
	open, lingering context.Context
	close           func() error
	workers         sync.WaitGroup
	uploads         chan struct{}
	changed         chan struct{}

	// mu guards what follows, and the waiters, entries and jobs.
	mu     sync.Mutex
	queues map[string]*queue // by route
	// unclaimed has the requests that are sent, and that no run waits for: by digest, oldest first.
	unclaimed map[string][]*entry
	ours      map[string]bool // the ids of batches
	progress  Progress
	unsaved   error // the last failure to write the journal
}

// settings are a Config with its defaults, and without its credentials.
type settings struct {
	gather, poll, patience, retryFor time.Duration
	maxRequests, maxBytes, attempts  int
}

// New checks cfg, opens the journal and returns a Batcher, which the caller must close. It
// makes no request. A journal that cannot be read is [tooluse.ErrDamaged] or [tooluse.ErrNewerFormat].
func New(cfg Config) (*Batcher, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	b := &Batcher{
		cfg: settings{
			gather: cmp.Or(cfg.Gather, 2*time.Second), poll: cmp.Or(cfg.Poll, 30*time.Second),
			maxRequests: cmp.Or(cfg.MaxRequests, maxRequests), maxBytes: cmp.Or(cfg.MaxBytes, maxBytes),
			patience: cmp.Or(cfg.API.Timeout, 10*time.Minute), attempts: cmp.Or(cfg.API.MaxAttempts, 8), retryFor: cfg.API.RetryFor,
		},
		http:    api.SameOrigin(*cmp.Or(cfg.API.HTTPClient, new(http.Client))),
		uploads: make(chan struct{}, maxUploads), changed: make(chan struct{}, 1),
		queues: map[string]*queue{}, unclaimed: map[string][]*entry{}, ours: map[string]bool{},
	}
	// The Client works out the address and the credentials, which reach the Batcher with each
	// request. It gets none of the settings that would have it give up on one, or repeat it.
	var err error
	b.client, err = tooluse.NewClient(tooluse.ClientConfig{
		APIKey: cfg.API.APIKey, BaseURL: cfg.API.BaseURL, Header: cfg.API.Header, IgnoreEnv: cfg.API.IgnoreEnv,
		HTTPClient: &http.Client{Transport: transport{b}}, Platform: tooluse.PlatformBatch, MaxAttempts: 1, Timeout: forever,
	})
	if err == nil && cfg.Dir != "" {
		err = b.recall(cfg.Dir)
	}
	if err != nil {
		return nil, err
	}
	b.start(cfg.OnProgress)
	return b, nil
}

func (cfg Config) check() error {
	switch platform := cfg.API.Platform; {
	case cfg.Gather < 0:
		return errors.New("batch: Config.Gather is negative")
	case cfg.Poll < 0:
		return errors.New("batch: Config.Poll is negative")
	case cfg.MaxRequests < 0 || cfg.MaxRequests > maxRequests:
		return fmt.Errorf("batch: Config.MaxRequests is negative or above the API's limit of %d", maxRequests)
	case cfg.MaxBytes < 0 || cfg.MaxBytes > maxBytes:
		return fmt.Errorf("batch: Config.MaxBytes is negative or above the API's limit of %d", maxBytes)
	case platform == tooluse.PlatformBedrock || platform == tooluse.PlatformVertex:
		return fmt.Errorf("batch: Config.API.Platform: %s has no Message Batches API", platform)
	}
	if _, err := tooluse.NewClient(cfg.API); err != nil {
		return fmt.Errorf("batch: Config.API: %w", err)
	}
	return nil
}

func (b *Batcher) start(onProgress func(Progress)) {
	var shut, abort context.CancelFunc
	b.open, shut = context.WithCancel(context.Background())
	b.lingering, abort = context.WithCancel(context.Background())
	stopReporting := b.report(onProgress)
	b.close = sync.OnceValue(func() error {
		b.mu.Lock() // no worker starts after this
		shut()
		b.mu.Unlock()
		deadline := time.AfterFunc(grace, abort)
		b.workers.Wait()
		deadline.Stop()
		abort()
		stopReporting()
		return b.journal.Close()
	})
}

// Client returns the Client whose requests go in batches. A request to count tokens is not
// batched, and is answered at once.
func (b *Batcher) Client() *tooluse.Client { return b.client }

// Close makes the waiting runs, and any later ones, fail with [ErrClosed]. With a journal,
// their batches go on for the next Batcher to collect. Without one, they are cancelled.
func (b *Batcher) Close() error { return b.close() }

// spawn starts a worker, unless the Batcher is closed. It needs the lock.
func (b *Batcher) spawn(work func()) {
	if b.open.Err() == nil {
		b.workers.Go(work)
	}
}

// sleep waits, and reports whether ctx is still alive.
func sleep(ctx context.Context, wait time.Duration) bool {
	select {
	case <-time.After(wait):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// backoff returns the wait after so many failures in a row: from half a second up to
// Poll, or what the API asks for.
func (b *Batcher) backoff(err error, failures int) time.Duration {
	return max(min(time.Second/2<<min(failures-1, 20), b.cfg.poll), api.RetryAfter(err))
}
