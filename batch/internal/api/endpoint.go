package api

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// An Endpoint is where requests go, and with which headers.
type Endpoint struct {
	Client *http.Client
	// URL is that of the Messages API, under which the batches are.
	URL    *url.URL
	Header http.Header
	// Patience is how long a request may go without a byte sent or received.
	Patience time.Duration
}

const maxAnswer = 16 << 20

// A call is a request. Its path is escaped, and follows that of the endpoint.
type call struct {
	method, path string
	query        url.Values
	body         Body
}

// do makes one attempt, and has read take the body of a success.
func (e *Endpoint) do(ctx context.Context, c call, read func(io.Reader) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silence := time.AfterFunc(e.Patience, func() { cancel(fmt.Errorf("the API was silent for %v", e.Patience)) })
	defer silence.Stop()
	watch := func(r io.ReadCloser) io.ReadCloser { return watched{r, func() { silence.Reset(e.Patience) }} }

	req := (&http.Request{Method: c.method, URL: e.target(c), Header: e.Header.Clone(), ContentLength: c.body.Size}).WithContext(ctx)
	if c.body.Open != nil {
		req.GetBody = func() (io.ReadCloser, error) {
			body, err := c.body.Open()
			return watch(body), err
		}
		var err error
		if req.Body, err = req.GetBody(); err != nil {
			return err
		}
	}
	resp, err := e.Client.Do(req)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err // the URL may hold a credential
	} else if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		body, _ := io.ReadAll(io.LimitReader(resp.Body, 64<<10))
		return NewRefusal(resp.StatusCode, resp.Header, body)
	}
	return read(watch(resp.Body))
}

func (e *Endpoint) target(c call) *url.URL {
	u := *e.URL
	path, _ := url.PathUnescape(c.path) // it was escaped here
	u.Path, u.RawPath = u.Path+path, u.EscapedPath()+c.path
	if u.RawQuery != "" && len(c.query) > 0 {
		u.RawQuery += "&"
	}
	u.RawQuery += c.query.Encode()
	return &u
}

type watched struct {
	io.ReadCloser
	moved func()
}

func (w watched) Read(p []byte) (int, error) {
	w.moved()
	defer w.moved()
	return w.ReadCloser.Read(p)
}

// SameOrigin returns a copy of c that follows no redirect to another host, port or
// scheme, which would get the key.
func SameOrigin(c http.Client) *http.Client {
	next := c.CheckRedirect
	c.CheckRedirect = func(req *http.Request, via []*http.Request) error {
		switch first := via[0]; {
		case req.URL.Host != first.URL.Host, req.URL.Scheme != first.URL.Scheme, req.Method != first.Method, len(via) >= 10:
			return http.ErrUseLastResponse
		case next != nil:
			return next(req, via)
		}
		return nil
	}
	return &c
}
