package mcptools

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
)

const helperTimeout = 10 * time.Second

var errNoCredentials = errors.New("cannot get credentials")

// credentials adds a server's headers and token to each request, and renews them
// when they are turned down. The SDK can drive an OAuth handler too, but it asks
// once for each call in flight, and ends the session if one of them is cancelled.
type credentials struct {
	next    http.RoundTripper
	server  Server
	secrets *secrets
	life    context.Context // a token source keeps its context, to refresh with

	renewing chan struct{} // held to run the helper or to authorize
	failure  error         // of the last renewal; guarded by renewing
	renewals atomic.Int64
	helped   atomic.Pointer[map[string]string] // what the helper last printed
}

func newCredentials(life context.Context, server Server, secrets *secrets, next http.RoundTripper) *credentials {
	return &credentials{next: next, server: server, secrets: secrets, life: life, renewing: make(chan struct{}, 1)}
}

func (c *credentials) RoundTrip(req *http.Request) (*http.Response, error) {
	if c.server.HeadersHelper != "" && c.helped.Load() == nil {
		if err := c.renew(req.Context(), 0, c.runHelper); err != nil {
			return nil, err
		}
	}
	seen := c.renewals.Load()
	resp, err := c.send(req)
	if err != nil || !c.canRenewFor(req, resp) {
		return resp, err
	}
	_, _ = buffer(resp, maxErrorBody) // frees the connection while a person signs in
	err = c.renew(req.Context(), seen, func(ctx context.Context) error {
		if c.server.OAuth != nil {
			return c.server.OAuth.Authorize(ctx, req, resp)
		}
		return c.runHelper(ctx)
	})
	if err != nil {
		return nil, fmt.Errorf("%w (after HTTP %d)", err, resp.StatusCode)
	}
	again := *req
	if req.GetBody != nil {
		if again.Body, err = req.GetBody(); err != nil {
			return nil, err
		}
	}
	return c.send(&again)
}

// canRenewFor is false for work in the background, which must not ask a person to sign in.
func (c *credentials) canRenewFor(req *http.Request, resp *http.Response) bool {
	switch {
	case resp.StatusCode != http.StatusUnauthorized && resp.StatusCode != http.StatusForbidden:
		return false
	case c.server.OAuth != nil:
		return req.Method == http.MethodPost && req.Context().Value(attendedKey{}) != nil
	}
	return c.server.HeadersHelper != ""
}

type attendedKey struct{}

// attended marks the context of requests that the host is waiting for.
func attended(ctx context.Context) context.Context {
	return context.WithValue(ctx, attendedKey{}, true)
}

// renew calls fetch, unless another request has done so since there were seen renewals.
func (c *credentials) renew(ctx context.Context, seen int64, fetch func(context.Context) error) error {
	select {
	case c.renewing <- struct{}{}:
		defer func() { <-c.renewing }()
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", errNoCredentials, ctx.Err())
	}
	if c.renewals.Load() != seen {
		return c.failure
	}
	err := fetch(ctx)
	if err != nil {
		err = fmt.Errorf("%w: %w", errNoCredentials, err)
	}
	if err == nil || ctx.Err() == nil { // one call's cancellation is no answer for the others
		c.failure = err
		c.renewals.Add(1)
	}
	return err
}

func (c *credentials) send(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	add := func(headers map[string]string) {
		for name, value := range headers {
			if req.Header.Get(name) == "" { // the protocol's own headers stay
				req.Header.Set(name, value)
			}
		}
	}
	token, err := c.token(req.Context())
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errNoCredentials, err)
	}
	if token != "" {
		c.secrets.learn("token", token)
		req.Header.Set("Authorization", "Bearer "+token)
	}
	if helped := c.helped.Load(); helped != nil {
		add(*helped)
	}
	add(c.server.Headers)
	return c.next.RoundTrip(req)
}

// token returns "" if there is none to be had without authorizing.
func (c *credentials) token(ctx context.Context) (string, error) {
	if c.server.OAuth == nil {
		return "", nil
	}
	var token *oauth2.Token
	fetched := make(chan error, 1)
	go func() { // a token source takes no context, and may hang
		source, err := c.server.OAuth.TokenSource(c.life)
		if err == nil && source != nil {
			token, err = source.Token()
		}
		fetched <- err
	}()
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case err := <-fetched:
		if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.ErrorCode == "invalid_grant" {
			return "", nil // the refresh token has expired
		}
		if err != nil || token == nil {
			return "", err
		}
		return token.AccessToken, nil
	}
}

func (c *credentials) runHelper(ctx context.Context) error {
	shell := Server{Command: "/bin/sh", Args: []string{"-c", c.server.HeadersHelper}, Dir: c.server.Dir}
	if runtime.GOOS == "windows" {
		shell.Command, shell.Args[0] = "cmd", "/c"
	}
	shell.Env = map[string]string{"CLAUDE_CODE_MCP_SERVER_NAME": c.server.Name, "CLAUDE_CODE_MCP_SERVER_URL": c.server.URL}
	maps.Copy(shell.Env, c.server.Env)
	helper, err := startChild(shell)
	if err != nil {
		return fmt.Errorf("the headers helper: %w", err)
	}
	helper.stdin.Close()
	ctx, cancel := context.WithTimeout(ctx, helperTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, helper.stop)()
	printed, _ := io.ReadAll(io.LimitReader(helper.stdout, maxErrorBody)) // what is cut is no JSON
	helper.stop()

	var headers map[string]string
	switch {
	case ctx.Err() != nil:
		err = fmt.Errorf("it did not finish: %w", ctx.Err())
	case !helper.cmd.ProcessState.Success():
		err = errors.New("it failed")
	case json.Unmarshal(printed, &headers) != nil:
		err = errors.New("it must print a JSON object of strings")
	default:
		err = checkHeaders(headers)
	}
	if err != nil {
		return helper.explain(fmt.Errorf("the headers helper: %w", err), c.secrets)
	}
	for name, value := range headers {
		c.secrets.learn(name, value)
	}
	c.helped.Store(&headers)
	return nil
}
