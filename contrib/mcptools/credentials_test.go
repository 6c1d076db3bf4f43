package mcptools_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/tooluse/tooluse"
	"github.com/tooluse/tooluse/contrib/mcptools"
)

// An issuer is an OAuth handler and a token source. Each sign-in gives the next token.
type issuer struct {
	signIns atomic.Int32
	down    atomic.Bool
	giveUp  atomic.Pointer[context.CancelFunc] // if set, called in place of a sign-in
}

func (i *issuer) TokenSource(context.Context) (oauth2.TokenSource, error) { return i, nil }

func (i *issuer) Token() (*oauth2.Token, error) {
	if i.down.Load() {
		return nil, errors.New("the issuer is down")
	}
	return &oauth2.Token{AccessToken: fmt.Sprint("hunter-", i.signIns.Load())}, nil
}

func (i *issuer) Authorize(ctx context.Context, _ *http.Request, resp *http.Response) error {
	defer resp.Body.Close()
	if cancel := i.giveUp.Swap(nil); cancel != nil {
		(*cancel)()
		return ctx.Err()
	}
	i.signIns.Add(1)
	return nil
}

// guarded serves f to those who have the token with the valid number.
func guarded(t *testing.T, f fake, valid *atomic.Int32) string {
	return serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got != fmt.Sprint("Bearer hunter-", valid.Load()) {
			http.Error(w, "cannot take "+got, http.StatusUnauthorized)
			return
		}
		f.ServeHTTP(w, r)
	}))
}

func TestOAuthSignsInOnceForAllCalls(t *testing.T) {
	f, login := newFake(t, entries...), new(issuer)
	var valid atomic.Int32
	valid.Store(1)
	tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: guarded(t, f, &valid), OAuth: login}))

	valid.Store(2)
	ctx, cancel := context.WithCancel(t.Context())
	login.giveUp.Store(&cancel)
	result, _ := tools.Execute(ctx, tooluse.Call{ID: "toolu_1", Name: "s__reply"})
	assert.Contains(t, result.Text(), "the call was not made")

	var calls sync.WaitGroup
	for range 10 {
		calls.Go(func() { assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text()) })
	}
	calls.Wait()
	assert.EqualValues(t, 2, login.signIns.Load())
	assert.Equal(t, 10, f.count(`"name":"reply"`))
	assert.Equal(t, 1, f.count(`"initialize"`))

	valid.Store(0)
	assert.Contains(t, call(t, tools, "s__reply", `{}`).Text(), "HTTP 401 Unauthorized: cannot take Bearer [token]")
}

func TestAFailedTokenFetchSaysThatNothingWasSent(t *testing.T) {
	login := new(issuer)
	for _, server := range []mcptools.Server{{OAuth: login}, {HTTPClient: &http.Client{Transport: &oauth2.Transport{Source: login}}}} {
		f := newFake(t, entries...)
		server.Name, server.URL = "s", guarded(t, f, new(atomic.Int32))
		tools := registry(t, connect(t, server))

		login.down.Store(true)
		text := call(t, tools, "s__reply", `{}`).Text()
		assert.Regexp(t, "the call was not made.*the issuer is down", text)
		assert.NotContains(t, text, "unknown")

		login.down.Store(false)
		assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
		assert.Equal(t, 1, f.count(`"initialize"`))
	}
}

func TestAHeadersHelperRunsAgainWhenItsHeadersExpire(t *testing.T) {
	need(t, "sh", "dash")
	f := newFake(t, entries...)
	var valid atomic.Int32
	f.set(t, "out", `{"Authorization":"Bearer hunter-0"}`)
	server, err := parseOne(fmt.Sprintf(`"url":%q,"cwd":%q,"env":{"FILE":"out"},"headersHelper":"echo helped >>log; cat ${FILE}"`, guarded(t, f, &valid), f.dir))
	require.NoError(t, err)
	tools := registry(t, connect(t, server))
	assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())
	assert.Equal(t, 1, f.count("helped"))

	valid.Store(1)
	assert.True(t, strings.HasSuffix(call(t, tools, "s__reply", `{}`).Text(), "cannot take [Authorization]"))
	f.set(t, "out", `{"Authorization":"Bearer hunter-1"}`)
	assert.Equal(t, "ran reply", call(t, tools, "s__reply", `{}`).Text())

	for helper, want := range map[string]string{
		"echo locked >&2; exit 4":       `(?s)headers helper.*exit status 4.*locked`,
		"echo hunter22":                 "must print a JSON object",
		`printf %s '{"A":"hunter\n2"}'`: "the header A has a line break",
	} {
		server.HeadersHelper = helper
		err := connect(t, server).Err()
		require.Error(t, err)
		assert.Regexp(t, want, err.Error())
		assert.NotContains(t, err.Error(), "hunter")
	}
}

// A refuser is a person who declines to sign in, after some thought.
type refuser struct{ issuer }

func (r *refuser) Authorize(context.Context, *http.Request, *http.Response) error {
	r.signIns.Add(1)
	time.Sleep(time.Minute)
	return errors.New("declined")
}

func TestAPersonWhoDeclinesToSignInIsNotAskedForEachCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, login := newFake(t, entry("reply")), new(refuser)
		client := &http.Client{Transport: inProcess(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost && strings.Contains(peek(r), "tools/call") {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			f.ServeHTTP(w, r)
		})}
		tools := registry(t, connect(t, mcptools.Server{Name: "s", URL: "http://127.0.0.1/json", HTTPClient: client, OAuth: login}))
		var calls sync.WaitGroup
		for range 5 {
			calls.Go(func() { assert.Regexp(t, "not made.*declined", call(t, tools, "s__reply", `{}`).Text()) })
		}
		calls.Wait()
		assert.EqualValues(t, 1, login.signIns.Load())
	})
}
