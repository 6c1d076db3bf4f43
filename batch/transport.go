package batch

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/tooluse/tooluse/batch/internal/api"
)

// transport is what the Client takes for the Messages API.
type transport struct{ b *Batcher }

func (t transport) RoundTrip(r *http.Request) (*http.Response, error) {
	defer r.Body.Close()
	endpoint := &api.Endpoint{Client: t.b.http, URL: r.URL, Header: r.Header, Patience: t.b.cfg.patience}
	ask := t.b.ask
	if !strings.HasSuffix(r.URL.Path, "/messages") {
		ask = t.b.forward
	}
	body, err := ask(r.Context(), endpoint, api.Body{Size: r.ContentLength, Open: r.GetBody})
	resp := &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"application/json"}}, Request: r}
	if refusal, ok := errors.AsType[*api.Refusal](err); ok {
		resp.StatusCode, body = refusal.Status, refusal.Body
		// The other headers tell of the rate limits for batches, which must not slow the Client.
		for _, name := range []string{"Content-Type", "Request-Id", "Retry-After", "X-Should-Retry"} {
			if value := refusal.Header.Get(name); value != "" {
				resp.Header.Set(name, value)
			}
		}
		if refusal.Status == http.StatusTooManyRequests { // or the Client would pace its other requests
			resp.Header.Set("X-Should-Retry", "false")
		}
	} else if err != nil {
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, nil
}

// ask returns the reply to a request, once a batch has given it.
func (b *Batcher) ask(ctx context.Context, endpoint *api.Endpoint, body api.Body) ([]byte, error) {
	w := &waiter{ctx: ctx, endpoint: endpoint, done: make(chan outcome, 1)}
	if err := w.read(body); err != nil {
		return nil, err
	}
	b.enter(w)
	select {
	case o := <-w.done:
		return o.read(b.journal)
	case <-ctx.Done():
	case <-b.open.Done():
	}
	if b.leave(w) {
		return (<-w.done).read(b.journal)
	}
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	return nil, ErrClosed
}

// forward makes a request that is not for a message, and so is free and quick.
func (b *Batcher) forward(ctx context.Context, endpoint *api.Endpoint, body api.Body) ([]byte, error) {
	for failures := 1; b.open.Err() == nil; failures++ {
		answer, err := endpoint.Forward(ctx, body)
		if err == nil || !api.Passing(err) || failures >= min(b.cfg.attempts, 3) || !sleep(ctx, b.backoff(err, failures)) {
			return answer, err
		}
	}
	return nil, ErrClosed
}

// read takes the request's params from its body. It keeps no copy, unless it must change them.
func (w *waiter) read(body api.Body) error {
	src, err := body.Open()
	if err != nil {
		return err
	}
	defer src.Close()
	data := make([]byte, body.Size)
	if _, err := io.ReadFull(src, data); err != nil {
		return err
	}
	if w.params = body; mayBeRefused(data) {
		if data, err = withoutRefused(data); err != nil {
			return err
		}
		w.params = api.Bytes(data)
	}
	digest := sha256.New()
	fmt.Fprintln(digest, w.endpoint.Header.Values("Anthropic-Beta"))
	digest.Write(data)
	w.digest = hex.EncodeToString(digest.Sum(nil)[:16])
	return nil
}

// route is the same for requests that can share a batch, whose headers apply to all of it.
func (w *waiter) route() string {
	e := w.endpoint
	return fmt.Sprint(e.URL.Path, e.Header.Values("Anthropic-Version"), e.Header.Values("Anthropic-Beta"))
}

// refused are the fields of Config.Extra that a batch does not take. The Runner leaves
// out the rest of what it refuses, because of the Client's platform.
var refused = []string{"speed", "fallbacks"}

func mayBeRefused(body []byte) bool {
	return slices.ContainsFunc(refused, func(key string) bool { return bytes.Contains(body, []byte(`"`+key+`":`)) })
}

// withoutRefused keeps the bytes of the other members, on which the prompt cache depends.
func withoutRefused(body []byte) ([]byte, error) {
	dec := json.NewDecoder(bytes.NewReader(body))
	if _, err := dec.Token(); err != nil {
		return nil, err
	}
	var members [][]byte
	for dec.More() {
		start := dec.InputOffset()
		token, err := dec.Token()
		if err = errors.Join(err, dec.Decode(new(json.RawMessage))); err != nil {
			return nil, err
		}
		if key, _ := token.(string); !slices.Contains(refused, key) {
			members = append(members, bytes.TrimPrefix(body[start:dec.InputOffset()], []byte(",")))
		}
	}
	return slices.Concat([]byte("{"), bytes.Join(members, []byte(",")), []byte("}")), nil
}

// during says what the Batcher was doing when err happened. A nil err stays nil.
func during(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("batch: %s: %w", doing, err)
}

// lost returns [ErrLost] with its reason. It does not wrap a refusal, which the Client
// would take for the answer to its own request.
func lost(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrLost, fmt.Sprintf(format, args...))
}
