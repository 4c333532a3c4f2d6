// Turns std::terminate inside a driver into an error. guard.rs says why.

#include <csetjmp>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <mutex>

#include <unistd.h>

namespace {

// Where this thread's call into the driver began, while it is in one.
thread_local std::jmp_buf *call_site = nullptr;

// A driver's static destructors must not run beside the threads that it has left behind.
void skip_destructors_at_exit() {
#ifdef __GLIBC__
    static std::once_flag once;
    std::call_once(once, on_exit, [](int status, void *) { std::fflush(nullptr), _exit(status); },
                   nullptr);
#endif
}

[[noreturn]] void survive() {
    if (!std::current_exception()) std::abort();
    skip_destructors_at_exit();
    if (call_site) std::longjmp(*call_site, 1);
    // This is one of the driver's own threads. The station will notice that samples have stopped.
    for (;;) pause();
}

} // namespace

extern "C" void hoplab_guard_install() { std::set_terminate(survive); }

extern "C" void hoplab_guard_abandon() { skip_destructors_at_exit(); }

// Tells whether `call` returned.
extern "C" bool hoplab_guard_call(void (*call)(void *), void *context) {
    std::jmp_buf site;
    if (setjmp(site) != 0) {
        call_site = nullptr;
        return false;
    }
    call_site = &site;
    call(context);
    call_site = nullptr;
    return true;
}
