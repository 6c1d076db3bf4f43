package chat

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tooluse/tooluse"
)

// A Handler serves chats. The package's comment lists its routes, which are relative to where
// it is mounted. It is safe for concurrent use.
type Handler struct {
	cfg     Config
	origins *http.CrossOriginProtection
	local   *local // nil with a Backend of the host's

	closing context.Context // done once Shutdown is called
	close   context.CancelFunc
}

// New checks cfg and returns a Handler. The error names every field that is at fault.
func New(cfg Config) (*Handler, error) {
	h, err := &Handler{origins: http.NewCrossOriginProtection()}, cfg.check()
	for _, origin := range cfg.TrustedOrigins {
		if fault := h.origins.AddTrustedOrigin(origin); fault != nil {
			err = errors.Join(err, fmt.Errorf("chat: Config.TrustedOrigins: %w", fault))
		}
	}
	if err != nil {
		return nil, err
	}
	cfg.BrowserTools = slices.Clone(cfg.BrowserTools)
	cfg.MaxBodyBytes = cmp.Or(cfg.MaxBodyBytes, 32<<20)
	cfg.MaxRunsPerUser = cmp.Or(cfg.MaxRunsPerUser, 4)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Backend == nil {
		h.local = newLocal(cfg.Store, cmp.Or(cfg.MaxReplayBytes, 1<<20), cfg.Logger)
		cfg.Backend = h.local
	}
	h.cfg = cfg
	h.closing, h.close = context.WithCancel(context.Background())
	return h, nil
}

// Resolve gives the result of a call whose handler has returned [tooluse.Later]. It is meant for
// webhooks. The ids are the ConversationID and the ID of the [tooluse.Call]. Resolve returns once
// the result is stored. If the chat is not running, it then continues in the background with
// runner, which should be the one that [Config.Authorize] gives the chat's [Owner].
//
// Resolve checks no permissions. The error is [tooluse.ErrNotPending] if the call already has a
// result or was given up, and [tooluse.ErrNotFound] if the chat has been deleted.
func (h *Handler) Resolve(ctx context.Context, runner *tooluse.Runner, conversationID, callID string, result tooluse.Result) error {
	user, _, ok := Owner(conversationID)
	switch {
	case !ok:
		return fmt.Errorf("%w: %q is not the conversation of a chat", tooluse.ErrNotFound, conversationID)
	case runner == nil:
		return errors.New("chat: Resolve needs a Runner")
	}
	return h.cfg.Backend.Resolve(ctx, Job{ID: conversationID, User: user, Runner: runner}, callID, result)
}

// Shutdown refuses new runs, and waits for the current ones. If ctx ends first, it stops them,
// waits until they are saved, and returns the context's error. Call it before
// [http.Server.Shutdown], which would otherwise wait for their streams.
//
// With a [Config.Backend], the runs go on, and Shutdown only ends this Handler's streams.
func (h *Handler) Shutdown(ctx context.Context) error {
	if h.close(); h.local == nil {
		return nil
	}
	return h.local.drain(ctx)
}

// A visit is a request of a user who has been authorized.
type visit struct {
	w      http.ResponseWriter
	r      *http.Request
	body   io.Reader
	user   string
	runner *tooluse.Runner
	chatID string
}

func (v *visit) conversationID() string { return ConversationID(v.user, v.chatID) }

type route func(*Handler, *visit) error

var routes = map[string]map[string]route{
	"/":            {http.MethodPost: (*Handler).send, http.MethodGet: (*Handler).list},
	"/{id}":        {http.MethodGet: (*Handler).load, http.MethodDelete: (*Handler).delete},
	"/{id}/stream": {http.MethodGet: (*Handler).resume},
	"/{id}/stop":   {http.MethodPost: (*Handler).stop},
}

// ServeHTTP implements [http.Handler]. It refuses a request with a line of plain text that is
// fit to show to the user, and which useChat gives the page as error.message.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	v := &visit{w: w, r: r}
	err := h.serve(v)
	if err == nil {
		return
	}
	refused := refusalFor(err)
	if refused == errInternal && r.Context().Err() == nil {
		h.cfg.Logger.ErrorContext(r.Context(), "chat request failed", "conversation_id", v.conversationID(), "error", err)
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(refused.status)
	_, _ = io.WriteString(w, refused.text)
}

func (h *Handler) serve(v *visit) error {
	// CrossOriginProtection lets every GET pass, but the GET routes return private data.
	asPost := *v.r
	if asPost.Method = http.MethodPost; h.origins.Check(&asPost) != nil {
		return &refusal{http.StatusForbidden, "Requests from other sites are not allowed."}
	}
	if err := h.authorize(v); err != nil {
		return err
	}
	// A ServeMux would redirect the empty path that StripPrefix leaves.
	segments := strings.Split(strings.TrimPrefix(v.r.URL.EscapedPath(), "/"), "/")
	if segments[0] != "" {
		if v.chatID, _ = url.PathUnescape(segments[0]); !validID(v.chatID) {
			return errBadID
		}
		segments[0] = "{id}"
	}
	methods := routes["/"+strings.Join(segments, "/")]
	switch {
	case methods == nil:
		return &refusal{http.StatusNotFound, "There is no such route."}
	case methods[v.r.Method] == nil:
		v.w.Header().Set("Allow", strings.Join(slices.Sorted(maps.Keys(methods)), ", "))
		return &refusal{http.StatusMethodNotAllowed, "The route does not take that method."}
	}
	return methods[v.r.Method](h, v)
}

// authorize calls Config.Authorize, and leaves the whole body in v however much of it that reads.
func (h *Handler) authorize(v *visit) (err error) {
	var read bytes.Buffer
	rest := http.MaxBytesReader(v.w, cmp.Or(v.r.Body, io.ReadCloser(http.NoBody)), h.cfg.MaxBodyBytes)
	r := *v.r
	r.Body, v.body = io.NopCloser(io.TeeReader(rest, &read)), io.MultiReader(&read, rest)
	v.user, v.runner, err = h.cfg.Authorize(&r)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return err
	}
	switch {
	case err != nil:
		return &refusal{http.StatusUnauthorized, "You are not signed in, or may not use this chat."}
	case v.user == "" || v.runner == nil:
		return errors.New("chat: Authorize must return a user and a Runner, or an error")
	}
	return nil
}

func (h *Handler) send(v *visit) error {
	if mediaType, _, _ := mime.ParseMediaType(v.r.Header.Get("Content-Type")); mediaType != "application/json" {
		return &refusal{http.StatusUnsupportedMediaType, "The request must be application/json."}
	}
	req, err := readRequest(v.body, &h.cfg)
	if err != nil {
		return err
	}
	if v.chatID = req.ID; h.closing.Err() != nil {
		return ErrShutDown
	}
	ctx, cancel := h.following(v.r.Context())
	defer cancel()
	var start opening
	job := Job{ID: v.conversationID(), User: v.user, Runner: v.runner, MaxRuns: h.cfg.MaxRunsPerUser}
	events, err := h.cfg.Backend.Start(ctx, job, func(conv *tooluse.Conversation) (err error) {
		start, err = req.apply(conv, &h.cfg)
		return err
	})
	if err != nil {
		return err
	}
	if lister, ok := h.cfg.Store.(tooluse.Lister); ok && start.title != "" {
		h.setTitle(ctx, lister, job.ID, start.title)
	}
	out := openStream(v.w)
	defer out.close()
	start.reply.carryOn(out.send, start.answered)
	h.relay(ctx, job.ID, start.reply, events, out)
	return nil
}

// setTitle stores the title even if the browser has disconnected, since the run goes on too.
func (h *Handler) setTitle(ctx context.Context, lister tooluse.Lister, id, title string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storeTimeout)
	defer cancel()
	if err := lister.SetLabel(ctx, id, title); err != nil && !errors.Is(err, tooluse.ErrNotFound) {
		h.cfg.Logger.ErrorContext(ctx, "chat title not stored", "conversation_id", id, "error", err)
	}
}

func (h *Handler) resume(v *visit) error {
	ctx, cancel := h.following(v.r.Context())
	defer cancel()
	conv, events, err := h.cfg.Backend.Follow(ctx, v.conversationID())
	if errors.Is(err, ErrIdle) {
		v.w.WriteHeader(http.StatusNoContent)
		return nil
	}
	if err != nil {
		return err
	}
	reply := latestReply(messagesOf(conv, &h.cfg), &h.cfg)
	out := openStream(v.w)
	defer out.close()
	reply.replay(out.send)
	h.relay(ctx, v.conversationID(), reply, events, out)
	return nil
}

// following returns the context of a stream. Shutdown cancels it if the run is in another process.
func (h *Handler) following(request context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(request)
	if h.local != nil {
		return ctx, cancel
	}
	unwatch := context.AfterFunc(h.closing, cancel)
	return ctx, func() { unwatch(); cancel() }
}

// relay streams a run's events as the chunks of a reply.
func (h *Handler) relay(ctx context.Context, id string, reply *message, events Events, out *stream) {
	if out.flush() != nil {
		return
	}
	for event, err := range events {
		if _, done := event.(tooluse.Done); done {
			h.settle(ctx, id, reply)
			reply.end(err)
			return
		}
		if event == nil {
			if ctx.Err() == nil {
				h.cfg.Logger.WarnContext(ctx, "chat stream lost", "conversation_id", id, "error", err)
			}
			break
		}
		if reply.apply(event); out.flush() != nil {
			return
		}
	}
	out.send(chunk{Type: "error", ErrorText: "The connection to the reply was lost. Reload the chat."})
}

// settle reads the state of unfinished calls from the store, because a run that is stopped
// closes some calls without an event.
func (h *Handler) settle(ctx context.Context, id string, reply *message) {
	if reply.breakOff(); !slices.ContainsFunc(reply.Parts, (*part).unfinished) {
		return
	}
	conv, err := tooluse.Load(ctx, h.cfg.Store, id)
	if err == nil {
		reply.catchUp(conv)
	} else if ctx.Err() == nil && !errors.Is(err, tooluse.ErrNotFound) {
		h.cfg.Logger.ErrorContext(ctx, "chat not loaded", "conversation_id", id, "error", err)
	}
	reply.rest()
}

func (h *Handler) stop(v *visit) error {
	return v.done(h.cfg.Backend.Stop(v.r.Context(), v.conversationID()))
}

func (h *Handler) delete(v *visit) error {
	return v.done(h.cfg.Backend.Delete(v.r.Context(), v.conversationID()))
}

func (v *visit) done(err error) error {
	if err == nil {
		v.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (h *Handler) load(v *visit) error {
	// Ask before loading, so that a chat reported as idle includes all of its last run.
	_, _, err := h.cfg.Backend.Follow(v.r.Context(), v.conversationID())
	running := err == nil
	if !running && !errors.Is(err, ErrIdle) {
		return err
	}
	conv, err := tooluse.Load(v.r.Context(), h.cfg.Store, v.conversationID())
	if err != nil {
		return err
	}
	messages := messagesOf(conv, &h.cfg)
	if !running {
		for _, m := range messages {
			m.rest()
		}
	}
	return writeJSON(v.w, struct {
		ID       string     `json:"id"`
		Running  bool       `json:"running"`
		Messages []*message `json:"messages"`
	}{v.chatID, running, messages})
}

func (h *Handler) list(v *visit) error {
	lister, ok := h.cfg.Store.(tooluse.Lister)
	if !ok {
		return &refusal{http.StatusNotImplemented, "This service does not list chats."}
	}
	query, prefix := v.r.URL.Query(), ConversationID(v.user, "")
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "50"))
	if err != nil || limit < 1 || limit > 200 {
		return badRequest("The limit must be a number from 1 to 200.")
	}
	listings, next, err := lister.List(v.r.Context(), tooluse.ListQuery{Prefix: prefix, After: query.Get("after"), Limit: limit})
	if err != nil {
		// Stores have no error value for a bad cursor, so see whether the query works without it.
		if query.Get("after") != "" {
			if _, _, other := lister.List(v.r.Context(), tooluse.ListQuery{Prefix: prefix, Limit: 1}); other == nil {
				return badRequest(`"after" must be the "next" of an earlier page.`)
			}
		}
		return err
	}
	type listing struct {
		ID        string    `json:"id"`
		Title     string    `json:"title"`
		UpdatedAt time.Time `json:"updatedAt"`
	}
	chats := make([]listing, len(listings))
	for i, l := range listings {
		chats[i] = listing{strings.TrimPrefix(l.ID, prefix), l.Label, l.Updated}
	}
	return writeJSON(v.w, struct {
		Chats []listing `json:"chats"`
		Next  string    `json:"next,omitempty"`
	}{chats, next})
}

func writeJSON[T any](w http.ResponseWriter, value T) error {
	body, err := json.Marshal(value)
	if err == nil {
		w.Header().Set("Content-Type", "application/json")
		_, _ = w.Write(body)
	}
	return err
}
