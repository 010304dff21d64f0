// A PKCS#11 library that passes every call on to SoftHSM2, with the habits of other devices.
//   ODD_PLAN   a file. Each C_Decrypt takes its last byte: g and f fail, and any other passes.
//   ODD_IV     "own" makes the IV and wants zeros for it, as AWS documents for CloudHSM, and has no
//              read-only session. "over" writes over any IV. "none" takes only zeros, and keeps them.
#include <dlfcn.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#define CK_PTR *
#define CK_DECLARE_FUNCTION(type, name) type name
#define CK_DECLARE_FUNCTION_POINTER(type, name) type(*name)
#define CK_CALLBACK_FUNCTION(type, name) type(*name)
#include "pkcs11.h"

static CK_FUNCTION_LIST odd, *real;

static int iv_is(const char *habit) { return getenv("ODD_IV") && !strcmp(getenv("ODD_IV"), habit); }

static CK_RV open_session(CK_SLOT_ID slot, CK_FLAGS flags, CK_VOID_PTR application,
                          CK_NOTIFY notify, CK_SESSION_HANDLE_PTR session) {
  if (iv_is("own") && !(flags & CKF_RW_SESSION)) return CKR_FUNCTION_FAILED;
  return real->C_OpenSession(slot, flags, application, notify, session);
}

static CK_RV encrypt_init(CK_SESSION_HANDLE session, CK_MECHANISM_PTR mechanism,
                          CK_OBJECT_HANDLE key) {
  static const CK_BYTE zeros[12];
  CK_GCM_PARAMS *gcm = mechanism->pParameter;
  if ((iv_is("own") || iv_is("none")) && memcmp(gcm->pIv, zeros, sizeof zeros))
    return CKR_MECHANISM_PARAM_INVALID;
  if (iv_is("own") || iv_is("over")) getrandom(gcm->pIv, gcm->ulIvLen, 0);
  return real->C_EncryptInit(session, mechanism, key);
}

static char next_in_plan(void) {
  char step = '.';
  int file = getenv("ODD_PLAN") ? open(getenv("ODD_PLAN"), O_RDWR) : -1;
  off_t last = lseek(file, -1, SEEK_END);
  if (last >= 0 && read(file, &step, 1) == 1) ftruncate(file, last);
  close(file);
  return step;
}

static CK_RV decrypt(CK_SESSION_HANDLE session, CK_BYTE_PTR sealed, CK_ULONG length,
                     CK_BYTE_PTR plain, CK_ULONG_PTR room) {
  CK_RV result = real->C_Decrypt(session, sealed, length, plain, room);
  char step = next_in_plan();
  return step == 'g' ? CKR_GENERAL_ERROR : step == 'f' ? CKR_FUNCTION_FAILED : result;
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST_PTR_PTR list) {
  ((CK_C_GetFunctionList)dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList"))(&real);
  odd = *real;
  odd.C_OpenSession = open_session;
  odd.C_EncryptInit = encrypt_init;
  odd.C_Decrypt = decrypt;
  *list = &odd;
  return CKR_OK;
}
