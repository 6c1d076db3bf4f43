package durable

import (
	"crypto/tls"
	"errors"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tooluse/tooluse"
)

// blamesWorker reports whether err comes of the worker's settings or of the account, so
// that any other run would meet it too.
func blamesWorker(err error) bool {
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return true
	}
	e, ok := errors.AsType[*tooluse.APIError](err)
	if !ok || e.Retryable || slices.ContainsFunc(e.Paths(), func(path string) bool { return strings.HasPrefix(path, "messages") }) {
		return false
	}
	switch e.StatusCode {
	case http.StatusUnauthorized, http.StatusPaymentRequired, http.StatusMethodNotAllowed, http.StatusProxyAuthRequired:
		return true
	case http.StatusForbidden:
		return e.Code != "organization_media_urls_disabled"
	case http.StatusNotFound: // the model or the address is wrong, unless it is about a thing that the run names
		return !runsThing.MatchString(e.Message)
	}
	return e.StatusCode/100 == 3 || e.Type == "billing_error" || e.Type == "authentication_error" ||
		accountCode.MatchString(e.Code) || accountWords.MatchString(e.Message)
}

var (
	runsThing    = regexp.MustCompile(`(?i)\b(file|container|thread)(\b|_)`)
	accountCode  = regexp.MustCompile(`spend_limit_reached$|^cmek_key_|^(organization_on_hold|claude_code_key_creator_not_member|inference_geo_required|user_profile_required)$`)
	accountWords = regexp.MustCompile(`(?i)credit balance|insufficient (credit|balance|funds)|out of credit|more credits|usage limits|` +
		`spend(ing)? (limit|cap)|budget has been exceeded|exceededbudget|organization has been disabled|api key|invalid model|model identifier`)
)

// An account stands for one API key. Runs with the same Runner and tenant are taken to share it.
type account struct{ runner, tenant string }

// holds has the accounts whose requests the API refuses. The worker sends only a probe for them
// now and then, and puts their other runs back in the queue, as another worker may be sound.
type holds struct {
	mu     sync.Mutex
	faults map[account]*fault
}

type fault struct {
	cause error
	// witnesses are runs that have met it since the last success. One or two may be at fault themselves.
	witnesses []string
	probes    int
	nextProbe time.Time
}

const enoughWitnesses = 3

// admit returns nil if a step of the account may be tried, and else the fault.
func (h *holds) admit(a account) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	f := h.faults[a]
	switch {
	case f == nil || len(f.witnesses) < enoughWitnesses:
		return nil
	case time.Now().Before(f.nextProbe):
		return f.cause
	}
	f.probes++
	f.nextProbe = time.Now().Add(backoff(time.Second, longestHold, f.probes))
	return nil
}

func (h *holds) failed(a account, run string, cause error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.faults == nil {
		h.faults = map[account]*fault{}
	}
	if h.faults[a] == nil {
		h.faults[a] = new(fault)
	}
	f := h.faults[a]
	if f.cause = cause; len(f.witnesses) < enoughWitnesses && !slices.Contains(f.witnesses, run) {
		f.witnesses, f.nextProbe = append(f.witnesses, run), time.Now().Add(time.Second)
	}
}

// succeeded reports whether the account had been at fault.
func (h *holds) succeeded(a account) (recovered bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	_, recovered = h.faults[a]
	delete(h.faults, a)
	return recovered
}

const longestHold = 30 * time.Second

// holdFor grows slowly with the age of a step, so that a sound worker soon gets its turn,
// and a long fault costs little.
func holdFor(queued time.Time, least time.Duration) time.Duration {
	return backoff(max(least, time.Since(queued)/8), longestHold, 0)
}
