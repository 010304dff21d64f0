// A spreadsheet that is saved as text, or pasted as values, writes its errors like any other cell.

/** Without the # before them, and the ! or ? after. */
const ERRORS = [
  'NULL|DIV/0|VALUE|REF|NAME|NUM|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|PYTHON|ERROR',
  // As Excel translates them.
  'WERT|BEZUG|ZAHL|ÜBERLAUF|VALEUR|NOM|NOMBRE|NUL|VALOR|NULO|NÚM|NOME|VALORE|RIF',
  'WAARDE|VERW|NAAM|GETAL|DEEL/0|ЗНАЧ|ССЫЛКА|ИМЯ|ЧИСЛО|ДЕЛ/0|ПУСТО',
].join('|');
const NOT_AVAILABLE = 'N/A|NV|N/D|N/B|Н/Д|GETTING_DATA';

/** Also the row of # that fills a narrow column, and LibreOffice's numbered errors. */
const ERROR_VALUE = new RegExp(
  `^\\s*(#[¡¿]?(${ERRORS})[!?]|#(${NOT_AVAILABLE})|#{3,}|Err:5\\d\\d)\\s*$`,
  'i',
);

export const IS_AN_ERROR = { fault: 'holds an error of Excel, such as #N/A or ####' };

export function isErrorValue(text: string): boolean {
  return ERROR_VALUE.test(text);
}
