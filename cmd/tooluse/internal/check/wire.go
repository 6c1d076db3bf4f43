package check

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
)

// A wire lies between the Client and the endpoint. It keeps to the budget, lets a scenario
// spoil a request, and notes the traffic.
type wire struct {
	next   http.RoundTripper
	budget budget

	mu        sync.Mutex
	trial     *trial
	exchanges []*exchange
	secrets   secrets
}

// An exchange is a request and its response.
type exchange struct {
	scenario, method, path string
	requestHeader, header  http.Header
	request, response      string
	status                 int
	// broken says that reading the response failed, and provoked that the scenario spoiled the request.
	broken, provoked bool
}

const maxResponse = 16 << 20

func (w *wire) begin(t *trial) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.trial = t
}

func (w *wire) all() []*exchange {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.exchanges)
}

func (w *wire) scrub(text string) string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.secrets.scrub(text)
}

func (w *wire) RoundTrip(req *http.Request) (*http.Response, error) {
	var body []byte
	if req.Body != nil {
		var err error
		body, err = io.ReadAll(req.Body)
		if req.Body.Close(); err != nil {
			return nil, err
		}
	}
	w.mu.Lock()
	t := w.trial
	w.secrets.learn(req)
	w.mu.Unlock()

	e := &exchange{scenario: t.name, method: req.Method, path: req.URL.Path, requestHeader: req.Header, request: string(body)}
	if t.spoil != nil {
		if spoiled := t.spoil(e.request); spoiled != e.request {
			e.request, e.provoked, t.spoil, body = spoiled, true, nil, []byte(spoiled)
		}
	}
	if err := w.budget.charge(body); err != nil {
		t.stop(err) // or the Client would try again
		return nil, err
	}
	onward := req.Clone(req.Context())
	if req.Body != nil {
		onward.Body, onward.ContentLength, onward.GetBody = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
	}
	resp, err := w.next.RoundTrip(onward)
	if err != nil {
		return nil, err
	}
	w.note(e, resp)
	return resp, nil
}

// note reads a response whole, and leaves it to be read again.
func (w *wire) note(e *exchange, resp *http.Response) {
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxResponse))
	resp.Body.Close()
	resp.Body = io.NopCloser(io.MultiReader(bytes.NewReader(body), ending{err}))
	e.status, e.header, e.response, e.broken = resp.StatusCode, resp.Header, string(body), err != nil
	if unbilled := e.status >= 300 && e.status < 500 || e.status == 529; unbilled && maxTokensField.MatchString(e.request) {
		w.budget.settle(0)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.exchanges = append(w.exchanges, e)
}

// ending is the way in which a body ended.
type ending struct{ err error }

func (e ending) Read([]byte) (int, error) {
	if e.err != nil {
		return 0, e.err
	}
	return 0, io.EOF
}

func (e *exchange) succeeded() bool { return e.status/100 == 2 }

// refused reports whether the endpoint turned the request down for what it was.
func (e *exchange) refused() bool {
	return e.status/100 == 4 && !slices.Contains([]int{http.StatusRequestTimeout, http.StatusConflict, http.StatusTooManyRequests}, e.status)
}

// A wireError is an error in the API's form.
type wireError struct {
	Error struct {
		Type, Message string
		Details       struct {
			Code string `json:"error_code"`
		}
	}
}

func parseError(text string) (e wireError) {
	_ = json.Unmarshal([]byte(text), &e) // what has another form stays empty
	return e
}

// complaint returns an error response in short.
func (e *exchange) complaint() string {
	message := parseError(e.response).Error.Message
	if message == "" {
		message = strings.TrimSpace(e.response)
	}
	return fmt.Sprintf("HTTP %d: %s", e.status, message)
}

// An event is one of a stream.
type event struct{ kind, data string }

func (e *exchange) events() (events []event) {
	for line := range strings.Lines(e.response) {
		if data, ok := strings.CutPrefix(line, "data:"); ok {
			var typed struct{ Type string }
			if json.Unmarshal([]byte(data), &typed) == nil && typed.Type != "ping" {
				events = append(events, event{typed.Type, data})
			}
		}
	}
	return events
}
