package toolusetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
)

var errClosed = errors.New("toolusetest: the server is closed")

// during returns a context that ends with the request or with the server.
func (s *Server) during(r *http.Request) (ctx context.Context, release func()) {
	ctx, cancel := context.WithCancelCause(r.Context())
	stop := context.AfterFunc(s.open, func() { cancel(errClosed) })
	return ctx, func() {
		stop()
		cancel(http.ErrBodyReadAfterClose)
	}
}

// inProcess reaches a Server with no socket.
type inProcess struct{ server *Server }

func (t inProcess) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Body != nil {
		defer r.Body.Close()
	}
	if err := context.Cause(r.Context()); err != nil {
		return nil, err
	}
	if t.server.open.Err() != nil {
		return nil, errClosed
	}
	ctx, release := t.server.during(r)
	resp, err := t.server.answer(ctx, r)
	if err != nil {
		release()
		return nil, err
	}
	if resp.Silent() {
		<-ctx.Done()
	}
	if err := context.Cause(ctx); err != nil {
		release()
		return nil, err
	}
	return httpResponse(r, resp.Status, resp.Header, resp.Body(ctx, release)), nil
}

func httpResponse(r *http.Request, status int, header http.Header, body io.ReadCloser) *http.Response {
	return &http.Response{
		Status: fmt.Sprintf("%d %s", status, http.StatusText(status)), StatusCode: status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: header, Body: body, ContentLength: -1, Request: r,
	}
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	if err := s.play(w, r); err != nil {
		panic(http.ErrAbortHandler) // net/http's way to break a connection
	}
}

func (s *Server) play(w http.ResponseWriter, r *http.Request) error {
	ctx, release := s.during(r)
	defer release()
	resp, err := s.answer(ctx, r)
	if err != nil {
		return err
	}
	if resp.Silent() {
		<-ctx.Done()
		return ctx.Err()
	}
	maps.Copy(w.Header(), resp.Header)
	w.WriteHeader(resp.Status)
	out := flushingWriter{w}
	if _, err := out.Write(nil); err != nil {
		return err
	}
	_, err = io.Copy(out, resp.Body(ctx, release))
	return err
}

type flushingWriter struct{ w http.ResponseWriter }

func (f flushingWriter) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if err != nil {
		return n, err
	}
	return n, http.NewResponseController(f.w).Flush()
}
